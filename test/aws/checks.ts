/** What `npm run test:aws` checks. Each takes the run's context, throws if it fails, and may return a remark. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { connect } from "../../dist/client/index.cjs";
import { readOutput } from "../../dist/reader/index.cjs";
import { createS3Client } from "../../lib/aws/s3.ts";
import { describeError, httpStatus, isDenied } from "../../lib/contract/aws-errors.ts";
import { poll, runNode, servicesFor } from "./account.ts";

/** The check could tell nothing either way. */
export class NotJudged extends Error {}

const MINUTES = 10;

function waitFor({ signal }, what, attempt, options) {
  return poll(what, attempt, { minutes: MINUTES, signal, ...options });
}

function command({ stack, signal }, ...args) {
  return runNode(["dist/cli/main.mjs", ...args, "--stack", stack], { signal });
}

async function succeed(run, ...args) {
  const { status, stdout, stderr } = await command(run, ...args, "--json");
  assert(status === 0, `${args[0]} exited with ${status}: ${stderr}${stdout}`);
  return JSON.parse(stdout);
}

function findOutput({ aws, outputs }, Key) {
  const head = aws.s3("HeadObject", { Bucket: outputs.CipherOutputBucket, Key });
  return head.catch((error) => (httpStatus(error) === 404 ? undefined : Promise.reject(error)));
}

/** Returns the output's cipher, once it has decrypted to what was uploaded. */
async function roundTrip(run, name, size, client = run.client) {
  const data = randomBytes(size);
  const upload = await client.upload(name, data);
  await upload.wait({ signal: AbortSignal.any([run.signal, AbortSignal.timeout(MINUTES * 60_000)]) });
  assert(
    data.equals(await buffer(await (await client.open(name)).read())),
    "the output does not decrypt to the upload",
  );
  const { Body, Metadata } = await run.aws.s3("GetObject", { Bucket: run.outputs.CipherOutputBucket, Key: name });
  assert(!(await buffer(Body)).includes(data.subarray(0, 32)), "the output holds plaintext");
  return Metadata["bc-cipher"];
}

/** S3 sends no events in a bucket's first minutes, so this keeps uploading. */
export async function eventsFlow(run) {
  let count = 0;
  async function probe() {
    if (count > 0 && (await findOutput(run, `xor/probe-${count}`))) return true;
    await run.client.upload(`xor/probe-${++count}`, "probe");
    return false;
  }
  await waitFor(run, "a first output", probe, { minutes: 15, everySeconds: 15 });
  return `with upload ${count}`;
}

async function doctor(run) {
  const { stdout, stderr } = await command(run, "doctor", "--json");
  assert(stdout, stderr);
  const { checks, passed } = JSON.parse(stdout);
  const describe = (list) => list.map(({ check, cause }) => `${check} (${cause})`).join("; ");
  const failed = checks.filter(({ result }) => result === "failed");
  assert(failed.length === 0, describe(failed));
  // The other checks here upload, which is all that these two need.
  const open = checks.filter(({ result, check }) => result === "not checked" && !/upload/.test(check));
  if (open.length > 0) throw new NotJudged(`${passed} passed, but not: ${describe(open)}`);
  return `${passed} of its checks`;
}

async function fanOut(run) {
  assert.equal(await roundTrip(run, "kms/large", 20_000_000), "age");
  const request = { stateMachineArn: run.outputs.CipherStateMachineArn };
  const executions = async () => (await run.aws.stepFunctions("ListExecutions", request)).executions;
  const ended = await waitFor(run, "the execution", async () =>
    (await executions()).find(({ status }) => status !== "RUNNING"),
  );
  assert.equal(ended.status, "SUCCEEDED");
}

async function deadLetterAndRetry(run) {
  const name = "broken/a";
  await run.client.upload(name, "text");
  const failure = await waitFor(run, "a dead letter", async () =>
    (await succeed(run, "status")).failures.find(({ key }) => key === name),
  );
  assert.match(failure.cause, /key text in secret/);
  await run.aws.secrets("PutSecretValue", {
    SecretId: run.outputs.BrokenKeyArn,
    SecretString: randomBytes(32).toString("hex"),
  });
  // Secrets Manager can give the old value for a moment, and the upload then fails once more.
  await waitFor(run, "the output after retry", async () => (await command(run, "retry")) && findOutput(run, name));
  assert.equal(String(await buffer(await (await run.client.open(name)).read())), "text");
}

async function deliverOnce(run) {
  const name = "once/pay.csv";
  await roundTrip(run, name, 1000);
  await run.aws.s3("DeleteObject", { Bucket: run.outputs.CipherOutputBucket, Key: name });
  assert.equal((await succeed(run, "backfill", name)).queued, 1);
  // SQS's counts can lag by a minute, so `status --wait` alone could end too soon. A later upload shows that the queue has moved.
  await roundTrip(run, "once/later.csv", 1000);
  await succeed(run, "status", "--wait", "--timeout", `${60 * MINUTES}`);
  assert(!(await findOutput(run, name)), "a collected output was written again");
  assert.equal((await succeed(run, "trace", name)).receipts.length, 1);
}

async function connectionAs({ aws, outputs, connection }, role) {
  const assuming = aws.sts("AssumeRole", { RoleArn: outputs[role], RoleSessionName: "test" });
  const { Credentials } = await assuming.catch((error) => {
    throw new NotJudged(`you may not assume the test's roles: ${describeError(error)}`);
  });
  const { AccessKeyId: accessKeyId, SecretAccessKey: secretAccessKey, SessionToken: sessionToken } = Credentials;
  return { ...connection, credentials: { accessKeyId, secretAccessKey, sessionToken } };
}

async function grants(run) {
  const { CipherInboxBucket: inbox, CipherOutputBucket: output } = run.outputs;
  const isAllowed = (call) => call.then(Boolean, (error) => (isDenied(error) ? false : Promise.reject(error)));
  const [nobody, uploader, reader, client] = await Promise.all(
    ["Nobody", "Uploader", "Reader", "Client"].map((role) => connectionAs(run, role)),
  );
  const may = (who, call, Bucket, more) => isAllowed(servicesFor(who).s3(call, { Bucket, ...more }));
  for (const name of ["xor/granted", "kms/granted"]) await roundTrip(run, name, 1000);

  assert(await may(uploader, "PutObject", inbox, { Key: "xor/by-role", Body: "a" }), "grantUpload cannot upload");
  await buffer(await readOutput({ bucket: output, key: "kms/granted", s3: createS3Client(reader) }));
  assert(await may(reader, "ListObjectsV2", output, { Prefix: "kms/" }), "grantRead cannot list its route");
  await roundTrip(run, "xor/by-client", 1000, await connect({ stack: run.stack, credentials: client.credentials }));

  if (await may(nobody, "HeadObject", output, { Key: "xor/granted" })) {
    throw new NotJudged(
      "the granted calls work, but so does one by a role with no permissions, so IAM is not enforced here",
    );
  }
  assert(
    !(await may(uploader, "PutObject", inbox, { Key: "kms/by-role", Body: "a" })),
    "grantUpload reaches another route",
  );
  assert(!(await may(uploader, "HeadObject", inbox, { Key: "xor/granted" })), "grantUpload reads the inbox");
  assert(!(await may(reader, "HeadObject", output, { Key: "xor/granted" })), "grantRead reaches another route");
  assert(!(await may(reader, "ListObjectsV2", output)), "grantRead lists other routes");
  assert(!(await may(client, "HeadObject", output, { Key: "kms/granted" })), "grantClient reaches another route");
}

async function assumptions({ outputs, scratch, signal }, bucket) {
  const report = join(scratch, `${bucket}.json`);
  const vitest = ["node_modules/vitest/vitest.mjs", "run", "--config", "test/s3/vitest.config.ts"];
  const env = { ...process.env, SCRATCH_BUCKET: outputs[bucket] };
  const { stderr } = await runNode([...vitest, "--reporter=json", `--outputFile=${report}`], { env, signal });
  const tests = JSON.parse(readFileSync(report, "utf8")).testResults.flatMap(
    ({ assertionResults }) => assertionResults,
  );
  assert(tests.length > 0, `no test ran: ${stderr}`);
  const untrue = tests.filter(({ status }) => status !== "passed").map(({ title }) => title);
  assert(untrue.length === 0, `${untrue.length} of ${tests.length} do not hold: ${untrue.join("; ")}`);
  return `all ${tests.length}`;
}

/** These need events to flow. */
export const PIPELINE_CHECKS = {
  XOR: async (run) => assert.equal(await roundTrip(run, "xor/a b+é.txt", 300_000), "xor"),
  "age with KMS": async (run) => assert.equal(await roundTrip(run, "kms/a", 300_000), "age"),
  "a fan-out": fanOut,
  "a dead letter, and retry": deadLetterAndRetry,
  deliverOnce,
  "the grants, through real roles": grants,
};

export const OTHER_CHECKS = {
  doctor,
  "assumptions about S3": (run) => assumptions(run, "PlainBucket"),
  "assumptions about S3, with versioning": (run) => assumptions(run, "VersionedBucket"),
};
