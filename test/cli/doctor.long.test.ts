/** Each check is shown to fail when what it checks is broken. */
import { expect } from "vitest";
import { doctorOf, notification } from "../support/doctor.ts";
import { apiError, s3Error, snsError, withHeaders } from "../support/proxy.ts";
import { test } from "../support/world.ts";

async function failuresOf(run) {
  const { status, text } = await run("doctor --json");
  const failed = JSON.parse(text).checks.filter(({ result }) => result === "failed");
  expect(status).toEqual(failed.length > 0 ? 1 : 0);
  expect(failed.every(({ cure }) => cure)).toBe(true);
  return failed.map(({ check, cause }) => `${check}: ${cause}`);
}

test("a sound stack passes under its own roles, says what was not checked, and is left as it was", async ({
  deploy,
}) => {
  const world = await deploy("exchange");
  const { status, text } = await doctorOf(world)("doctor");
  expect(status).toBe(0);
  expect(text).toEqual(
    expect.stringMatching(
      /ok +route from-bank: use KMS.*ok +write receipts.*not checked +hear of a real upload.*0 failed/s,
    ),
  );
  expect(["inbox", "output", "receipts", "index"].flatMap((bucket) => world.store.objectsIn(bucket))).toEqual([]);
  expect(await world.queued()).toBe(0);
  expect(world.heldLetters()).toBe(0);
  expect(world.executions()).toEqual([]);
});

const BY_RULE = { trigger: "eventbridge-rule", notifications: "<EventBridgeConfiguration/>", service: "events" };

test.for([
  [BY_RULE, undefined],
  [{ notifications: "" }, /no notification covers route default/],
  [
    {
      notifications: notification(
        "<Filter><S3Key><FilterRule><Name>Prefix</Name><Value>a/</Value></FilterRule></S3Key></Filter>",
      ),
    },
    /no notification/,
  ],
  [{ service: "sns" }, /does not let s3.amazonaws.com send/],
  [{ mappings: [] }, /no event source mapping/],
  [{ mappings: [{ State: "Disabled" }] }, /mapping is disabled/],
  [{ concurrency: 0 }, /concurrency is 0/],
  [{ ...BY_RULE, notifications: "" }, /no events to EventBridge/],
  [{ ...BY_RULE, rule: "DISABLED" }, /rule ours is disabled/],
  [{ inboxKey: "a-key" }, /encrypted with a-key/],
])("the wiring %j", async ([changes, cause], { deploy }) => {
  expect(await failuresOf(doctorOf(await deploy(), changes))).toEqual(cause ? [expect.stringMatching(cause)] : []);
});

test.for([
  ["read its keys", /^GetSecretValue/, apiError(400, "AccessDeniedException")],
  ["look into the inbox", /^HeadObject inbox/, s3Error(403, "AccessDenied")],
  ["write its output", /^CreateMultipartUpload output/, s3Error(403, "AccessDenied")],
  ["use KMS", /^Encrypt/, apiError(400, "DisabledException")],
])("it fails when the function cannot %s", async ([check, pattern, fault], { deploy }) => {
  const world = await deploy("age, kms, fan-out");
  world.isCold = true;
  world.proxy.on(pattern, fault, Infinity);
  expect(await failuresOf(doctorOf(world))).toEqual([expect.stringMatching(`^${check}: `)]);
});

const DENIED = s3Error(403, "AccessDenied");

test.for([
  ["read an upload", "exchange", /^GetObject inbox/, DENIED],
  ["write its output", "exchange", /^UploadPart output\/plain/, DENIED],
  ["in a fan-out: write its output", "xor", /^ListParts output/, DENIED],
  ["remove an upload", "exchange", /^DeleteObject inbox/, DENIED],
  ["write receipts", "exchange", /^CreateMultipartUpload receipts/, s3Error(404, "NoSuchBucket")],
  ["write receipts", "exchange", /^UploadPart receipts/, DENIED],
  ["write the receipts' index", "exchange", /^CreateMultipartUpload index/, DENIED],
  ["look for intents", "once", /^HeadObject index/, DENIED],
  ["publish notices", "once", /^Publish/, snsError(403, "AuthorizationError")],
  ["send to the queues", "xor", /^SendMessage$/, apiError(400, "AccessDenied")],
  ["start a fan-out", "xor", /^StartExecution/, apiError(400, "StateMachineDoesNotExist")],
  ["in a fan-out: keep its job file", "xor", /^CreateMultipartUpload work/, DENIED],
])("it fails when the function cannot %s, case %#", async ([check, stack, pattern, fault], { deploy }) => {
  const world = await deploy(stack);
  world.upload("plain/a", "text");
  world.proxy.on(pattern, fault, Infinity);
  world.proxy.standing.Publish = snsError(400, "InvalidParameter");
  expect(await failuresOf(doctorOf(world))).toEqual([expect.stringMatching(`^${check}: `)]);
});

const lambdaError =
  (status, name) =>
  ({ read, send }) =>
    read().then(() => send({ status, headers: { "x-amzn-errortype": name }, body: "{}" }));

test.for([
  [/invocations$/, lambdaError(502, "InvalidSubnetIDException"), /failed +the function runs: Lambda cannot start it/],
  [/invocations$/, lambdaError(502, "ResourceNotReadyException"), /not checked +the function runs.*\n.*few minutes/],
  [
    /invocations$/,
    lambdaError(403, "AccessDeniedException"),
    /not checked +the function runs.*\n.*has this permission/,
  ],
  [/^HeadObject inbox\/$/, withHeaders({ "x-amz-bucket-region": "eu-west-1" }), /failed .*it is in eu-west-1/],
])(
  "a function that did not run, or an inbox elsewhere, is no pass, case %#",
  async ([pattern, fault, line], { deploy }) => {
    const world = await deploy();
    world.proxy.on(pattern, fault, Infinity);
    expect(await doctorOf(world)("doctor")).toMatchObject({ status: 1, text: expect.stringMatching(line) });
  },
);

test("the cure for a disabled rule is to enable it", async ({ deploy }) => {
  const { text } = await doctorOf(await deploy(), { ...BY_RULE, rule: "DISABLED" })("doctor");
  expect(text).toMatch(/fix: aws events enable-rule --name ours; then run `bucket-cipher backfill`\n/);
});
