import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Cipher } from "../../functions/cipher/cipher.ts";
import { describeError } from "../../functions/contract/aws-errors.ts";
import type { Environment } from "../../functions/contract/environment.ts";
import { DEFAULT_FAN_OUT_CONCURRENCY, fanOutDefinition } from "../../functions/fan-out/definition.ts";
import { type TaskHandler, taskHandler } from "../../functions/fan-out/tasks.ts";
import { eventHandler } from "../../functions/queue/event-handler.ts";
import type { Reporter } from "../../functions/runtime/reporter.ts";
import { createServices } from "../../functions/runtime/services.ts";
import { ACCOUNT, HASH_SECRET, HOST, KEY_SECRET, localConnection, localOutputs, REGION, WORK } from "./address.ts";
import { type Action, apiError, createEmulator } from "./emulator.ts";
import { LocalStepFunctions } from "./step-functions.ts";
import { createResources, deliverBatch } from "./wiring.ts";

const POLLERS = 4;

export interface PipelineOptions {
  /** 0 takes any free port. */
  readonly port: number;
  /** The settings that a user would choose. Those that name resources are filled in. */
  readonly env: Environment;
  readonly cipher: Cipher;
  /** Served as the key secret, so that `get` needs no key. */
  readonly xorKeys: readonly Buffer[];
  readonly reporter: Reporter;
}

export interface Pipeline {
  readonly endpoint: string;
  stop(): Promise<void>;
}

/** The whole stack in this process, on loopback, running the deployed handlers' code. */
export async function startPipeline({ port, env, cipher, xorKeys, reporter }: PipelineOptions): Promise<Pipeline> {
  let runTask: TaskHandler;
  const functionArn = `arn:aws:lambda:${REGION}:${ACCOUNT}:function:fan-out-task`;
  const definition = fanOutDefinition(functionArn, DEFAULT_FAN_OUT_CONCURRENCY);
  const stepFunctions = new LocalStepFunctions(definition, (input) => runTask(input));
  const secrets: Record<string, string> = {
    [KEY_SECRET]: xorKeys.map((key) => `hex:${key.toString("hex")}`).join("\n"),
    [HASH_SECRET]: randomBytes(32).toString("hex"),
  };
  const { app, store } = createEmulator({ ...stepFunctions.actions, ...secretsManager((id) => secrets[id]) });
  const endpoint = await app.listen({ host: HOST, port });

  const settings = {
    ...resourceSettings(endpoint),
    ...(cipher.isConfidential && { SOURCE_HASH_SECRET_ID: HASH_SECRET }),
    ...env,
  };
  const services = { ...createServices(settings, reporter, localConnection(endpoint)), cipher };
  await createResources(store, services.sqs);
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
  const pollers = Array.from({ length: POLLERS }, poll);

  return {
    endpoint,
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
    OUTPUT_BUCKET: outputs.OutputBucket,
    WORK_BUCKET: WORK,
    QUEUE_URL: outputs.QueueUrl,
    DEAD_LETTER_QUEUE_URL: outputs.DeadLetterQueueUrl,
    STATE_MACHINE_ARN: outputs.StateMachineArn,
    XOR_KEY_SECRET_ID: outputs.KeySecretArn,
  };
}

export function secretsManager(secretFor: (id: string) => Buffer | string | undefined): Record<string, Action> {
  return {
    "secretsmanager.GetSecretValue": ({ SecretId = "" }) => {
      const value = secretFor(SecretId);
      if (value === undefined) throw apiError("ResourceNotFoundException", "There is no such secret.");
      return typeof value === "string" ? { SecretString: value } : { SecretBinary: value.toString("base64") };
    },
  };
}
