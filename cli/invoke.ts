/**
 * `npm run invoke -- EVENT_FILE`: runs the built handler on one event, against a local pipeline with a random XOR key.
 */

import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { devNull } from "node:os";
import { resolve } from "node:path";
import { UsageError } from "../client/errors.ts";
import { readDeadLetters } from "../client/status/dead-letters.ts";
import { decoderFor } from "../lib/cipher/text.ts";
import { formatBytes } from "../lib/contract/byte-count.ts";
import { TIMEOUT_SECONDS } from "../lib/contract/environment.ts";
import { withErrorPrefix } from "../lib/contract/errors.ts";
import { eventsInMessage, type ObjectEvent } from "../lib/contract/messages.ts";
import { urlOf } from "../lib/contract/routing.ts";
import { CREDENTIALS, OUTPUT, REGION } from "../local/address.ts";
import { refuseWhatWillNotFit } from "../local/capacity.ts";
import { type LocalPipeline, startPipeline } from "../local/pipeline.ts";
import { LocalPlan } from "../local/plan.ts";
import { localDeployment } from "./deployment.ts";
import { explain, onFile } from "./terminal/errors.ts";
import { exitSoon } from "./terminal/exit.ts";
import { complain, print, warn } from "./terminal/terminal.ts";

const BUNDLE = new URL("../dist/process-object/index.mjs", import.meta.url).href;
const SAMPLE = "Hello, S3\n";

async function invoke(path: string): Promise<void> {
  const file = await onFile(path, readFile(resolve(process.env.INIT_CWD ?? "", path)));
  const event: unknown = withErrorPrefix(path, () => JSON.parse(decoderFor(file).decode(file)));
  const plan = new LocalPlan({});
  await plan.addRoute(undefined, {}, { xorKeys: [randomBytes(32)] });
  const reporter = { report() {}, warn };
  const pipeline = await startPipeline({ port: 0, env: plan.env, plan, reporter, isPolled: false });
  try {
    await createObjects(pipeline, objectsNamedIn(event));
    useAsEnvironment(pipeline);
    const { handler } = await import(BUNDLE);
    const result = await handler(event, {
      awsRequestId: "local",
      getRemainingTimeInMillis: () => 1000 * TIMEOUT_SECONDS,
    });
    await print(`result   ${JSON.stringify(result ?? null)}`);
    const failures = await printOutcome(pipeline);
    if (failures + (result?.batchItemFailures?.length ?? 0) > 0) throw new Error("the handler reported a failure");
  } finally {
    await pipeline.stop();
  }
}

/** The objects that an event names. A malformed event names none, and the handler reports it. */
function objectsNamedIn(event: unknown): ObjectEvent[] {
  const records = (event as { Records?: { body?: string }[] } | null)?.Records;
  const bodies = Array.isArray(records) ? records.flatMap((record) => record?.body ?? []) : [];
  return (bodies.length > 0 ? bodies : [JSON.stringify(event)]).flatMap((body) => {
    try {
      // An EventBridge event is listed under both readings of its name, and one object is enough.
      return eventsInMessage(body).filter(({ otherReading }, index) => otherReading === undefined || index === 0);
    } catch {
      return [];
    }
  });
}

async function createObjects({ store }: LocalPipeline, objects: readonly ObjectEvent[]): Promise<void> {
  refuseWhatWillNotFit(objects.map(({ key, size }) => ({ path: key, size })));
  for (const { bucket, key, size = SAMPLE.length } of objects) {
    if (!store.hasBucket(bucket)) store.createBucket(bucket);
    store.putObject(bucket, key, Buffer.alloc(size, SAMPLE));
    await print(`created  ${urlOf({ bucket, key })} (${formatBytes(size)})`);
  }
}

/** The user's own AWS settings are dropped, so that the handler cannot reach AWS. */
function useAsEnvironment({ endpoint, settings }: LocalPipeline): void {
  for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
  // With no state machine, the handler itself finishes an object of any size.
  const { STATE_MACHINE_ARN: _none, ...own } = settings;
  Object.assign(process.env, own, {
    AWS_ENDPOINT_URL: endpoint,
    AWS_REGION: REGION,
    AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    POWERTOOLS_METRICS_DISABLED: "true",
  });
}

/** Returns how many dead letters there are. */
async function printOutcome({ store, endpoint }: LocalPipeline): Promise<number> {
  const outputs = store.objectsIn(OUTPUT);
  for (const { key, body } of outputs) {
    await print(
      `output   ${urlOf({ bucket: OUTPUT, key })} (${formatBytes(body.length)}): ${body.toString("hex", 0, 24)}`,
    );
  }
  if (outputs.length === 0) await print("no outputs");
  const { letters } = await readDeadLetters(await localDeployment(endpoint));
  for (const { cause } of letters) await print(`failed   ${cause}`);
  return letters.length;
}

const [path, ...extra] = process.argv.slice(2);
process.removeAllListeners("warning");
try {
  if (!path || extra.length > 0)
    throw new UsageError("name one event file, as in: npm run invoke -- events/s3-put.json");
  await invoke(path);
  exitSoon(0);
} catch (error) {
  complain(explain(error));
  exitSoon(error instanceof UsageError ? 2 : 1);
}
