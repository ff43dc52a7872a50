/** Checks that a deployed stack can work. */
import { InvokeCommand, LambdaClient } from "@aws-sdk/client-lambda";
import { GetBucketEncryptionCommand } from "@aws-sdk/client-s3";
import { createClient } from "../../lib/aws/clients.ts";
import { describeError, httpStatus, isNamed } from "../../lib/contract/aws-errors.ts";
import { type Check, READ_AN_UPLOAD, type SelfCheck } from "../../lib/contract/checks.ts";
import type { Wiring } from "../../lib/contract/outputs.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import type { Deployment } from "../stack/deployment.ts";
import { checkWiring, runCheck } from "./wiring-checks.ts";

const ANSWER_MS = 300_000;

export async function checkStack(deployment: Deployment): Promise<Check[]> {
  const { outputs } = deployment;
  if (!outputs.Wiring) throw new Error("this stack is from an earlier version; deploy it again, and then run doctor");
  const wiring: Wiring = JSON.parse(outputs.Wiring);
  const lambda = createClient(LambdaClient, deployment.connection);
  const ofFunctions = await checkFunctions(deployment, lambda, wiring);
  const reads = ofFunctions.filter(({ check }) => check === READ_AN_UPLOAD);
  const hasReadNothing = reads.length > 0 && reads.every(({ result }) => result === "not checked");
  const ofInboxKey = hasReadNothing && !wiring.hasInboxKey ? [await checkInboxKey(deployment)] : [];
  const ofWiring = await checkWiring(deployment, lambda, wiring);
  return [...ofWiring, ...ofFunctions, ...ofInboxKey, neverChecked(deployment)];
}

async function checkFunctions(deployment: Deployment, lambda: LambdaClient, { functions }: Wiring): Promise<Check[]> {
  const [ofQueue = [], ofFanOut = []] = await Promise.all(
    functions.map((name) => invokeSelfCheck(deployment, lambda, name)),
  );
  // The two roles are alike, so the second is shown only where it differs.
  const differences = ofFanOut
    .filter((check) => !ofQueue.some((other) => isAlike(check, other)))
    .map((check) => ({ ...check, check: `in a fan-out: ${check.check}` }));
  const chosenNames = deployment.chosen.map(nameOfRoute);
  return [...ofQueue, ...differences].filter(({ route }) => route === undefined || chosenNames.includes(route));
}

function isAlike(a: Check, b: Check): boolean {
  return a.check === b.check && a.route === b.route && a.result === b.result;
}

/** With no upload to read, only the inbox's settings can show that the functions lack its key. */
function checkInboxKey({ s3, outputs, signal }: Deployment): Promise<Check> {
  return runCheck(signal, "the inbox needs no KMS key that the stack does not grant", async () => {
    const command = new GetBucketEncryptionCommand({ Bucket: outputs.InboxBucket });
    const answer = await s3.send(command, { abortSignal: signal }).catch((error) => {
      if (!isNamed(error, "ServerSideEncryptionConfigurationNotFoundError")) throw error;
    });
    const key =
      answer?.ServerSideEncryptionConfiguration?.Rules?.[0]?.ApplyServerSideEncryptionByDefault?.KMSMasterKeyID;
    if (!key || key.includes("alias/aws/")) return undefined;
    return {
      cause: `it is encrypted with ${key}`,
      cure: "give that key as inboxEncryptionKey; if the functions have it some other way, upload a file for them to try",
    };
  });
}

function neverChecked({ suggest }: Deployment): Check {
  return {
    check: "hear of a real upload, and finish its output",
    result: "not checked",
    cause: `only an upload can show that; try ${suggest("put", "FILE", { wait: true })}`,
  };
}

/** Has a function check itself. */
async function invokeSelfCheck(
  { outputs, signal }: Deployment,
  lambda: LambdaClient,
  FunctionName: string,
): Promise<Check[]> {
  let checks: Check[] = [];
  const started = await runCheck(signal, "the function runs", async () => {
    const request: SelfCheck = { task: "check yourself", inbox: outputs.InboxBucket };
    const command = new InvokeCommand({ FunctionName, Payload: JSON.stringify(request) });
    const response = await lambda
      .send(command, { abortSignal: signal, requestTimeout: ANSWER_MS })
      .catch((error: Error) => (cannotStart(error) ? error : Promise.reject(error)));
    if (response instanceof Error) {
      const cure = "fix the function's subnets, security groups or KMS key, whichever is named";
      return { cause: `Lambda cannot start it: ${describeError(response)}`, cure };
    }
    const { Payload, FunctionError } = response;
    const answer = JSON.parse(Payload?.transformToString() || "{}");
    if (FunctionError || !Array.isArray(answer)) {
      return { cause: answer?.errorMessage ?? "it returned no result", cure: "fix that, or read the function's log" };
    }
    checks = answer;
    return undefined;
  });
  return [started, ...checks];
}

/** A function that is only waking gets a 502 as well. */
function cannotStart(error: Error): boolean {
  return httpStatus(error) === 502 && !isNamed(error, "ResourceNotReadyException");
}
