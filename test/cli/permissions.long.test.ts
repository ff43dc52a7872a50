/** Each command works with just its row of the manual's table. Every other call is refused. */
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { KEY_SECRET, PUBLIC_KEYS, queueArn } from "../../local/address.ts";
import { whileDelivering } from "../support/cli.ts";
import { withPartner } from "../support/collecting.ts";
import { RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { doctorOf } from "../support/doctor.ts";
import { exchange, TEXT } from "../support/exchange.ts";
import { allows, enforce, permissionsFor, RESULT_TOPIC, TOPIC_KEY } from "../support/permissions.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const MANUAL = readFileSync(new URL("../../docs/reference/permissions.md", import.meta.url), "utf8");
const ROWS = new Map([...MANUAL.matchAll(/^\| `(.*?)` +\| (.*?) +\|$/gm)].map(([, name, needs]) => [name, needs]));

const PLACES = {
  "the inbox": "arn:aws:s3:::inbox*",
  "the outputs": "arn:aws:s3:::output*",
  "the receipts": "arn:aws:s3:::receipts*",
  "the index": "arn:aws:s3:::index*",
  "the asset bucket": `arn:aws:s3:::${PUBLIC_KEYS}*`,
  "the queue": queueArn("events"),
  "the dead-letter queue": queueArn("dead-letters"),
  "the state machine": "arn:aws:states:*",
  "their key": KEY_SECRET,
  "the topic": RESULT_TOPIC,
  "the topic's key": TOPIC_KEY,
  "the functions": "arn:aws:lambda:*",
  "the rules": "arn:aws:events:*",
  "`*`": "*",
};

function grantsOf(row) {
  return ROWS.get(row)
    .split("; ")
    .flatMap((part) => {
      const [what, where] = part.split(" on ");
      const names = [...what.matchAll(/`(.*?)`/g)].map(([, name]) => name);
      if (!where) return names.flatMap(grantsOf);
      return where.split(" and ").flatMap((place) => names.map((action) => ({ action, resource: PLACES[place] })));
    });
}

test.for([
  ["put", "put b --route plain"],
  ["put --skip-unchanged", "put b --route plain --skip-unchanged"],
  ["put --wait", "put b --route plain --wait"],
  ["get", "get plain/ -o back"],
  ["ls", "ls"],
  ["verify", "verify plain/"],
  ["status", "status"],
  ["retry", "retry"],
  ["dismiss", "dismiss stray"],
  ["resend", "resend plain/a"],
  ["resend --as", "resend plain/a --as plain/c"],
  ["backfill", "backfill plain/"],
  ["routes", "routes"],
  ["trace", "trace plain/a"],
  ["trace", "trace --since 1d"],
  ["rekey", `rekey plain/ -r ${RECIPIENT}`],
])("the row %s is enough for %s", async ([row, command], { deploy }) => {
  const { world, run, write } = await exchange(deploy, "plain/a", "stray");
  write("b", TEXT);
  enforce(world.proxy, grantsOf(row));
  const { status, stderr } = await whileDelivering(world, run(command));
  expect(status, stderr).toBe(0);
});

test.for([
  ["dismiss", "dismiss pay/a"],
  ["resend --as", "resend pay/a --as pay/b"],
  ["retry", "retry"],
  ["backfill", "backfill"],
])(
  "under deliverOnce, the row %s works without the index, as version 0.5 gave it",
  async ([row, command], { deploy }) => {
    const world = await withPartner(deploy);
    world.proxy.on(/^CreateMultipartUpload output/, s3Error(403, "AccessDenied"));
    world.upload("pay/a", TEXT);
    await world.drain();
    enforce(
      world.proxy,
      grantsOf(row).filter(({ resource }) => resource !== PLACES["the index"]),
    );
    const { status, stderr } = await workspaceOf(world).run(command);
    expect(status, stderr).toBe(0);
    expect(stderr.includes("could not be recorded")).toBe(/dismiss|resend/.test(row));
  },
);

test("a row that is too short is found out", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a");
  enforce(world.proxy, grantsOf("resend"));
  expect(await run("resend plain/a --as plain/c")).toMatchObject({ status: 1, stderr: expect.stringMatching(/403/) });
});

test.for([
  ["rekey", {}],
  ["rekey with outputAcl", { OUTPUT_ACL: "bucket-owner-full-control" }],
])("the row %s is enough to finish a run that was stopped before its receipt", async ([row, settings], { deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a");
  const { run, succeed } = after({ plain: settings });
  world.proxy.on(/^PutObject index/, s3Error(403, "AccessDenied"));
  enforce(world.proxy, grantsOf(row));
  expect((await run(`rekey plain/ -r ${RECIPIENT}`)).stderr).toMatch(/it is rekeyed, but has no receipt yet/);
  await succeed(`rekey plain/ -r ${RECIPIENT}`);
  expect(world.receipts().filter(({ rekeyed }) => rekeyed)).toHaveLength(1);
});

/** For calls that `enforce` cannot pass on, since the test itself answers them. */
function unmetBy(row, { proxy }) {
  const calls = proxy.calls.filter(({ caller, operation }) => caller === "test" && operation !== "DescribeStacks");
  return calls.flatMap(permissionsFor).filter((need) => !grantsOf(row).some((grant) => allows(grant, need)));
}

test("the row for rekey with a topic covers the notice, and the plain row does not", async ({ deploy }) => {
  const world = await withPartner(deploy, { collects: false });
  world.upload("plain/a", TEXT);
  await world.drain();
  await workspaceOf(world).succeed(`rekey plain/ --route plain -r ${RECIPIENT}`);
  // rekey works without these two, which only tell it more.
  const isNeeded = ({ resource }) => !/inbox|source-hash/.test(resource);
  expect(unmetBy("rekey with resultTopic", world).filter(isNeeded)).toEqual([]);
  expect(unmetBy("rekey", world).map(({ action }) => action)).toContain("kms:GenerateDataKey");
});

test.for([{}, { trigger: "eventbridge", service: "events", notifications: "<EventBridgeConfiguration/>" }])(
  "the row doctor covers each of its calls, with %j",
  async (changes, { deploy }) => {
    const world = await deploy();
    const { status, text } = await doctorOf(world, changes)("doctor");
    expect(status, text).toBe(0);
    // S3 names a bucket's region even when it denies the HEAD.
    expect(unmetBy("doctor", world).filter(({ resource }) => resource !== "arn:aws:s3:::inbox/")).toEqual([]);
  },
);

test("the row dismiss is enough to store the decision", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.proxy.on(/^CreateMultipartUpload output/, s3Error(403, "AccessDenied"));
  world.upload("pay/a", TEXT);
  await world.drain();
  enforce(world.proxy, grantsOf("dismiss"));
  await workspaceOf(world).succeed("dismiss pay/a");
  expect(world.store.objectsIn("index").filter(({ key }) => key.includes("decisions/"))).toHaveLength(1);
});
