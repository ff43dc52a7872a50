import { setTimeout as sleep } from "node:timers/promises";
import { GetQueueAttributesCommand, SendMessageCommand } from "@aws-sdk/client-sqs";
import { test as base, expect } from "vitest";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { messageFor } from "../../lib/contract/messages.ts";
import { HASH_SECRET, localConnection, localOutputs } from "../../local/address.ts";
import { localKms } from "../../local/kms.ts";
import { secretsManager } from "../../local/pipeline.ts";
import { LocalStepFunctions } from "../../local/step-functions.ts";
import { deliverBatch } from "../../local/wiring.ts";
import { audit } from "./audit.ts";
import { ageReference, digest, IDENTITY, KEY, KEY_HEX, KEY_TEXT, xorReference } from "./data.ts";
import { keyText, pgpReference } from "./pgp.ts";
import { deployed } from "./stack.ts";
import { takeSite } from "./warm.ts";

export const eventFor = (key, bucket = "inbox") => JSON.parse(messageFor({ bucket, key }));

export async function until(condition) {
  while (!(await condition())) await sleep(10);
}

/**
 * `deploy(stack)` gives a test the built bundles, set up as a synthesized template says, behind the proxy.
 * Afterwards, every such test is also held to what `audit` checks.
 */
export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: Vitest reads a fixture's needs from this pattern.
  deploy: async ({}, use) => {
    const worlds = [];
    await use(async (stack = "xor", env = {}) => worlds[worlds.push(await deploy(stack, env)) - 1]);
    try {
      for (const world of worlds) audit(world);
    } finally {
      for (const world of worlds) await world.close();
    }
  },
});

async function deploy(stackName, env) {
  const world = {
    lambdas: [],
    states: [],
    sources: [],
    expectedOpenMultiparts: 0,
    hashKey: "a key for the source ids",
  };
  world.keyText = /^(pgp|decrypt)/.test(stackName) ? keyText("us.private") : KEY_TEXT;
  world.named = { us: keyText("us.private"), curve: keyText("curve.private"), old: `${KEY_TEXT}\n${IDENTITY}` };
  world.secrets = [KEY.subarray(0, 12), Buffer.from(KEY_HEX.slice(0, 9))];
  const site = await takeSite();
  const { store, actions, direct, proxy, sqs } = site;
  Object.assign(
    actions,
    secretsManager((id) => {
      const name = /-named-(\w+)/.exec(id)?.[1];
      if (name) return world.named[name];
      return id === HASH_SECRET ? world.hashKey : world.keyText;
    }),
    localKms(),
  );
  const stack = deployed(stackName, proxy.endpoint);
  const outputs = localOutputs(direct);

  const secretsNow = () => [world.keyText, world.hashKey, ...Object.values(world.named)];
  const start = (name, overrides) => {
    const settings = { ...stack.functions[name].env, AWS_ENDPOINT_URL: proxy.endpoint, ...env, ...overrides };
    const lambda = site.start(name, settings, { secrets: secretsNow(), isCold: world.isCold });
    world.lambdas.push(lambda);
    return lambda;
  };
  const running = {};
  const lambda = (name) => (running[name] ??= start(name));

  const runTask = async (input) => {
    world.states.push(JSON.stringify(input));
    try {
      await world.beforeTask?.(input);
      return await lambda("fan-out-task").invoke(input);
    } catch (error) {
      // As on AWS: Lambda wraps the message, and a Distributed Map hides why a worker failed.
      const isHidden = input.step === "EncryptRun";
      const message = isHidden
        ? "The tolerated failure threshold was exceeded"
        : JSON.stringify({ errorMessage: error.message });
      throw Object.assign(new Error(message), { name: error.name });
    }
  };
  const retryIntervalOverrides = { Begin: 1, EncryptRun: 1, Finish: 1, Abort: 1 };
  const stepFunctions = new LocalStepFunctions(stack.definition, runTask, { retryIntervalOverrides });
  Object.assign(actions, stepFunctions.actions);

  // Lambda polls the queue with the function's own role.
  const credentials = { accessKeyId: "process-object", secretAccessKey: "test" };
  const poller = createSqsClient({ ...localConnection(proxy.endpoint), credentials });
  const inspect = (queue) => site.queues.inspectQueue(queue).messages;
  const executions = () => [...stepFunctions.executions.values()];

  return Object.assign(world, {
    proxy,
    store,
    stack,
    direct,
    executions,
    lambda: (name = "process-object") => lambda(name),
    coldStart: (name) => delete running[name],
    anotherLambda: (overrides) => start("process-object", overrides),
    reports: () => world.lambdas.flatMap((each) => each.records()).filter(({ result }) => result),

    upload(key, body, { contentType, metadata, contentEncoding, checksum } = {}) {
      if (body.length >= 12) world.secrets.push(Buffer.from(body.subarray(0, 12)));
      world.sources.push(
        store.putObject("inbox", key, Buffer.from(body), contentType, metadata, { contentEncoding }, checksum),
      );
    },
    output: (key) => store.peekObject("output", key),
    receipts: () =>
      store.objectsIn("receipts").flatMap(({ key, body }) => (key.endsWith(".json") ? JSON.parse(body) : [])),
    async expectOutput(key, plaintext, xorKey = KEY) {
      const { body } = store.getObject("output", key);
      const open = { age: ageReference, pgp: pgpReference, decrypt: (plain) => plain }[stackName.split(",")[0]];
      const decrypted = open ? await open(body) : xorReference(body, xorKey);
      if (!decrypted.equals(plaintext)) expect(digest(decrypted)).toBe(digest(plaintext));
    },

    /** A direct S3 event. */
    notify: (key) => lambda("process-object").invoke(eventFor(key)),
    enqueue: (body) => sqs.send(new SendMessageCommand({ QueueUrl: outputs.QueueUrl, MessageBody: body })),
    async deliver(edit = (event) => event) {
      await poller.send(new GetQueueAttributesCommand({ QueueUrl: outputs.QueueUrl }));
      await deliverBatch(poller, outputs.QueueUrl, (event) => lambda("process-object").invoke(edit(event)));
    },
    /** Delivers messages until none is ready and no execution runs. */
    drain: () =>
      until(async () => {
        const isRunning = executions().some(({ status }) => status === "RUNNING");
        if (inspect("events").ready.length === 0) return !isRunning;
        await world.deliver();
      }),
    discardEvents: () => site.queues.clearMessages(),
    heldLetters: () => Object.values(inspect("dead-letters")).flat().length,
    queued: async () => Object.values(inspect("events")).flat().length,
    deadLetters: async () =>
      inspect("dead-letters").ready.map(({ body, messageAttributes }) => ({
        body,
        cause: messageAttributes.cause?.StringValue,
      })),

    async close() {
      stepFunctions.stop();
      await site.giveBack(secretsNow());
    },
  });
}
