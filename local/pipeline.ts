import { randomBytes } from "node:crypto";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type TaskHandler, taskHandler } from "../functions/fan-out/tasks.ts";
import { eventHandler } from "../functions/queue/event-handler.ts";
import type { Reporter } from "../functions/runtime/reporter.ts";
import { createServices } from "../functions/runtime/services.ts";
import { withoutBlanks } from "../infra/route/variables.ts";
import { describeError } from "../lib/contract/aws-errors.ts";
import type { Environment } from "../lib/contract/environment.ts";
import { ROUTE_OUTPUT } from "../lib/contract/outputs.ts";
import { idOfRoute } from "../lib/contract/routing.ts";
import { DEFAULT_FAN_OUT_CONCURRENCY, fanOutDefinition } from "../lib/contract/state-machine.ts";
import { hasConfidentialOutputs } from "../lib/contract/variables.ts";
import {
  ACCOUNT,
  HASH_SECRET,
  HOST,
  localConnection,
  localOutputs,
  OUTPUT,
  PUBLIC_KEYS,
  RECEIPT_INDEX,
  RECEIPTS,
  REGION,
  WORK,
} from "./address.ts";
import { type ApiCall, apiError, createEmulator } from "./emulator/emulator.ts";
import type { Store } from "./emulator/store.ts";
import { localKms } from "./kms.ts";
import type { LocalPlan } from "./plan.ts";
import { LocalStepFunctions } from "./step-functions.ts";
import { createResources, deliverBatch } from "./wiring.ts";

export type { Report } from "../functions/runtime/reporter.ts";

const POLLERS = 4;
const ROUTES_FILE = "routes.json";

export interface PipelineOptions {
  /** The port to listen on. 0 takes any free one. */
  readonly port: number;
  /** The settings that a user would choose. Those that name resources are filled in. */
  readonly env: Environment;
  readonly plan: LocalPlan;
  readonly reporter: Reporter;
  /** The web pages that may use it. */
  readonly origins?: readonly string[];
  /** If false, nothing polls the queue, and the caller invokes a function itself. */
  readonly isPolled?: boolean;
}

export interface LocalPipeline {
  readonly endpoint: string;
  readonly store: Store;
  /** The environment of its functions. */
  readonly settings: Environment;
  stop(): Promise<void>;
}

/** The whole stack in this process, on loopback, running the deployed handlers' code. */
export async function startPipeline(options: PipelineOptions): Promise<LocalPipeline> {
  const { port, env, plan, reporter, origins, isPolled = true } = options;
  let runTask: TaskHandler;
  const functionArn = `arn:aws:lambda:${REGION}:${ACCOUNT}:function:fan-out-task`;
  const definition = fanOutDefinition(functionArn, DEFAULT_FAN_OUT_CONCURRENCY);
  const stepFunctions = new LocalStepFunctions(definition, (input) => runTask(input));
  const secrets = new Map([...plan.secrets, [HASH_SECRET, randomBytes(32).toString("hex")]]);
  const { app, store, stackOutputs } = createEmulator(
    {
      ...stepFunctions.actions,
      ...secretsManager((id) => secrets.get(id)),
      ...localKms(),
    },
    origins,
  );
  const endpoint = await app.listen({ host: HOST, port });

  const routes = Object.fromEntries(plan.routes.map(({ name, variables }) => [name, variables]));
  const files = new Map([...plan.files, [ROUTES_FILE, JSON.stringify(routes)]]);
  const unnamed = plan.routes.find(({ name }) => !name);
  const needsHashKey = env.RECEIPT_BUCKET || plan.routes.some(({ variables }) => hasConfidentialOutputs(variables));
  const index = env.RECEIPT_BUCKET && RECEIPT_INDEX;
  const settings = {
    ...resourceSettings(endpoint),
    ...(index && { RECEIPT_INDEX_BUCKET: index, INTENT_BUCKET: index }),
    ...(needsHashKey && { SOURCE_HASH_SECRET_ID: HASH_SECRET }),
    ...env,
    ...(unnamed?.variables ?? { ROUTES_FILE }),
  };
  const services = createServices(settings, reporter, localConnection(endpoint), (path) =>
    Buffer.from(files.get(basename(path)) ?? ""),
  );

  const described = plan.published().map((route) => [ROUTE_OUTPUT + idOfRoute(route.name), JSON.stringify(route)]);
  const ownOutputs = withoutBlanks({
    ...Object.fromEntries(described),
    ReceiptBucket: env.RECEIPT_BUCKET,
    ReceiptIndexBucket: index,
  });
  await createResources(store, services.sqs);
  Object.assign(stackOutputs, localOutputs(endpoint), ownOutputs);
  const outputBuckets = plan.routes.map(({ variables }) => variables.OUTPUT_BUCKET ?? OUTPUT);
  for (const bucket of [PUBLIC_KEYS, RECEIPTS, RECEIPT_INDEX, ...outputBuckets]) {
    if (!store.hasBucket(bucket)) store.createBucket(bucket);
  }
  for (const [name, text] of plan.files) store.putObject(PUBLIC_KEYS, name, Buffer.from(text));
  runTask = taskHandler(services);
  const handler = eventHandler(services);

  const stopping = new AbortController();
  const poll = async (): Promise<void> => {
    while (!stopping.signal.aborted) {
      await deliverBatch(services.sqs, localOutputs(endpoint).QueueUrl, handler, stopping.signal).catch((error) => {
        if (stopping.signal.aborted) return undefined;
        reporter.warn(describeError(error));
        return sleep(1000);
      });
    }
  };
  const pollers = Array.from({ length: isPolled ? POLLERS : 0 }, poll);

  return {
    endpoint,
    store,
    settings,
    async stop() {
      stopping.abort();
      stepFunctions.stop();
      await Promise.all(pollers);
      await app.close();
    },
  };
}

function resourceSettings(endpoint: string): Environment {
  const outputs = localOutputs(endpoint);
  return {
    WORK_BUCKET: WORK,
    QUEUE_URL: outputs.QueueUrl,
    DEAD_LETTER_QUEUE_URL: outputs.DeadLetterQueueUrl,
    STATE_MACHINE_ARN: outputs.StateMachineArn,
  };
}

export function secretsManager(secretFor: (id: string) => Buffer | string | undefined): Record<string, ApiCall> {
  return {
    "secretsmanager.GetSecretValue": ({ SecretId = "" }) => {
      const value = secretFor(SecretId);
      if (value === undefined) throw apiError("ResourceNotFoundException", "There is no such secret.");
      return typeof value === "string" ? { SecretString: value } : { SecretBinary: value.toString("base64") };
    },
  };
}
