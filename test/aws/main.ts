/** `npm run test:aws`: deploys to the owner's scratch account, checks the stack there, and removes it. */
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { createInterface } from "node:readline/promises";
import { parseArgs } from "node:util";
import { connect as connectToAws } from "../../client/stack/connection.ts";
import { connect } from "../../dist/client/index.cjs";
import { describeError } from "../../lib/contract/aws-errors.ts";
import { shellWord } from "../../lib/contract/text.ts";
import manifest from "../../package.json" with { type: "json" };
import { ROOT, runNode, servicesFor } from "./account.ts";
import { eventsFlow, NotJudged, OTHER_CHECKS, PIPELINE_CHECKS } from "./checks.ts";
import { cleanUp } from "./clean-up.ts";

async function hasConsent({ Account, Arn }, { region, locate }, stack, givenAccount) {
  const { endpoint } = locate("CloudFormation");
  console.error(`This deploys the stack ${stack}, tests it, and deletes it. On AWS that should take about 15 minutes.
  account   ${Account}, as ${Arn}
  region    ${region}${endpoint ? `, at ${endpoint}` : ""}
  cost      probably under $0.10, computed from list prices
It creates IAM roles, buckets, queues, secrets, a KMS key, functions, a state machine, alarms and a dashboard.`);
  if (givenAccount !== undefined || !process.stdin.isTTY) return givenAccount === Account;
  using lines = createInterface(process.stdin, process.stderr);
  return (await lines.question("To go on, type the account's id: ").catch(() => "")).trim() === Account;
}

async function deploy(run) {
  const { aws, connection, stack, scratch, signal } = run;
  const { region } = connection;
  // In us-east-1, S3 refuses a location.
  const location = region === "us-east-1" ? undefined : { LocationConstraint: region };
  await aws.s3("CreateBucket", { Bucket: stack, CreateBucketConfiguration: location });
  run.hasAssetBucket = true;

  const app = `node ${shellWord(join(ROOT, "test/aws/app.ts"))}`;
  const flags = ["--app", app, "--context", `name=${stack}`, "--require-approval", "never", "--no-notices"];
  const PATH = dirname(process.execPath) + delimiter + process.env.PATH;
  const env = { ...process.env, PATH, AWS_REGION: region, CDK_DISABLE_CLI_TELEMETRY: "true" };
  // In the scratch folder, the project's own cdk.json is not read.
  const cdk = await runNode([join(ROOT, "node_modules/aws-cdk/bin/cdk"), "deploy", ...flags], {
    cwd: scratch,
    env,
    signal,
  });
  if (cdk.status !== 0) throw new Error(cdk.stderr.trim().split("\n").slice(-8).join(" "));

  const { Outputs } = (await aws.cloudFormation("DescribeStacks", { StackName: stack })).Stacks[0];
  run.outputs = Object.fromEntries(Outputs.map(({ OutputKey, OutputValue }) => [OutputKey, OutputValue]));
  run.client = await connect({ stack });
}

/** Returns each check's result. Those that need an earlier one to pass are left out if it does not. */
async function runChecks(run) {
  const names = ["deploy", "events flow", ...Object.keys({ ...PIPELINE_CHECKS, ...OTHER_CHECKS })];
  const results = new Map(names.map((name) => [name, { result: "not run" }]));
  async function check(name, task) {
    if (run.signal.aborted) return false;
    console.error(`${name}…`);
    const startedAt = Date.now();
    const outcome = await task(run).then(
      (remark) => ({ result: "ok", remark }),
      (error) => ({
        result: error instanceof NotJudged || run.signal.aborted ? "not judged" : "FAILED",
        remark: describeError(error),
      }),
    );
    results.set(name, { ...outcome, seconds: Math.round((Date.now() - startedAt) / 1000) });
    return outcome.result === "ok";
  }

  if (!(await check("deploy", deploy))) return results;
  const doEventsFlow = await check("events flow", eventsFlow);
  for (const [name, task] of Object.entries({ ...(doEventsFlow && PIPELINE_CHECKS), ...OTHER_CHECKS }))
    await check(name, task);
  return results;
}

function reportOf(results, left, { region, locate }) {
  const where = locate("CloudFormation").endpoint ? "an emulator, or another custom endpoint" : "AWS";
  const lines = [...results].map(([name, { result, seconds, remark }]) => {
    const details = [seconds !== undefined && `${seconds} s`, remark].filter(Boolean).join(", ");
    return `${result.padEnd(11)}${name}${details && ` (${details})`}`;
  });
  const leftovers = left.length === 0 ? ["Nothing was left behind."] : left.map((line) => `Left behind: ${line}`);
  return [
    `bucket-cipher ${manifest.version} on ${where}, ${region}, Node ${process.version}`,
    ...lines,
    ...leftovers,
  ].join("\n");
}

async function main() {
  if (process.env.CI) throw new Error("this deploys to a real account, so it does not run in CI");
  const { account } = parseArgs({ options: { account: { type: "string" } } }).values;
  const connection = await connectToAws({});
  const aws = servicesFor(connection);
  const identity = await aws.sts("GetCallerIdentity", {});
  const stack = `bucket-cipher-test-${randomBytes(5).toString("hex")}`;
  if (!(await hasConsent(identity, connection, stack, account))) {
    throw new Error(
      "nothing was deployed; to agree, type that account's id, or give it as in: npm run test:aws -- --account ID",
    );
  }

  const stop = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => {
      console.error(`Removing ${stack}. Please wait for that.`);
      stop.abort(new Error("interrupted"));
    });
  }
  // After a hang-up there is no terminal to write to, and the clean-up must go on.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

  const run = { aws, connection, stack, signal: stop.signal, scratch: mkdtempSync(join(tmpdir(), `${stack}-`)) };
  const results = await runChecks(run);
  console.error("cleaning up…");
  const left = await cleanUp(aws, stack, run);
  rmSync(run.scratch, { recursive: true, force: true });
  console.log(`\n${reportOf(results, left, connection).replaceAll(identity.Account, "ACCOUNT")}`);
  const isClean = left.every((line) => line.startsWith("the KMS key"));
  return isClean && [...results.values()].every(({ result }) => result === "ok");
}

try {
  process.exitCode = (await main()) ? 0 : 1;
} catch (error) {
  console.error(`test:aws: ${describeError(error)}`);
  process.exitCode = 1;
}
