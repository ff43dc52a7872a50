import { readdirSync } from "node:fs";
import { join } from "node:path";
import { InvokeCommand, LambdaClient } from "@aws-sdk/client-lambda";
import { expect, test } from "vitest";
import { localConnection } from "../../local/address.ts";
import { workspace } from "../support/cli.ts";

const ROOT = join(import.meta.dirname, "../..");
const OUTPUTS = {
  "eventbridge-object-created.json": ["a+b%21.txt"],
  "s3-put.json": ["reports/café menu 1+1 %41.txt"],
  "s3-test-event.json": [],
  "sns-notification.json": ["my file.txt"],
  "sqs-batch.json": ["a.txt", "b.txt"],
};

const invoke = ({ shell }, path) => shell(`INIT_CWD=$PWD "${process.execPath}" "${ROOT}/cli/invoke.ts" ${path}`);

test.for(readdirSync(join(ROOT, "events")))("the sample %s runs", async (name) => {
  const { status, stderr, text } = await invoke(workspace(), join(ROOT, "events", name));
  expect(status, stderr).toBe(0);
  expect((text.match(/(?<=^output +s3:..output.).*(?= \()/gm) ?? []).toSorted()).toEqual(OUTPUTS[name]);
});

test.for([
  ['{"Records": [{"messageId": "1", "body": "junk"}]}', /failed +malformed message: it is not JSON/],
  ["{}", /malformed message: it has no Records/],
  ["{", /event.json: .*JSON/],
])("the event %s fails, with its cause", async ([event, cause]) => {
  const folder = workspace();
  folder.write("event.json", event);
  const { status, stderr, text } = await invoke(folder, "event.json");
  expect(text + stderr).toMatch(cause);
  expect(status).toBe(1);
});

test("local refuses a call to a service that it lacks", async () => {
  const { endpoint } = await workspace().startLocal("--key-file xor.key");
  const call = new LambdaClient(localConnection(endpoint)).send(
    new InvokeCommand({ FunctionName: "f", Payload: "{}" }),
  );
  await expect(call).rejects.toMatchObject({
    name: "UnsupportedOperation",
    message: "The local pipeline does not emulate lambda.",
  });
});
