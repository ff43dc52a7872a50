/** The state machine, as plain data: the construct deploys it and the local pipeline runs it. */
import { TIMEOUT_SECONDS } from "./environment.ts";

export const DEFAULT_FAN_OUT_CONCURRENCY = 200;

export const TASK_STATES = ["Begin", "EncryptRun", "Finish", "Abort"] as const;

export type TaskState = (typeof TASK_STATES)[number];

/** A little over the function's own limit, so that Lambda's timeout is the one reported. */
const TASK_TIMEOUT_SECONDS = TIMEOUT_SECONDS + 30;

export const THROTTLED = "Lambda.TooManyRequestsException";

/** Errors from a function that Lambda has made inactive. It can take minutes to wake. */
const ASLEEP = [
  "Lambda.ResourceNotReadyException",
  "Lambda.ResourceConflictException",
  "Lambda.CodeArtifactUserPendingException",
];

const RETRY = [
  { ErrorEquals: ["LastingError", "ConflictError"], MaxAttempts: 0 },
  // A throttled task has done no work. With jitter, these waits add up to about 16 hours.
  { ErrorEquals: [THROTTLED], MaxAttempts: 400, ...backoff(300) },
  // These waits add up to about 18 minutes.
  { ErrorEquals: ASLEEP, MaxAttempts: 40, ...backoff(60) },
  { ErrorEquals: ["States.ALL"], MaxAttempts: 6, ...backoff(60) },
];

const ABORT_ON_ERROR = [{ ErrorEquals: ["States.ALL"], ResultPath: "$.error", Next: "Abort" }];

export function fanOutDefinition(functionArn: string, concurrency: number): object {
  const task = (step: TaskState, fields: object): object => ({
    Type: "Task",
    Resource: functionArn,
    Parameters: { step, "state.$": "$" },
    TimeoutSeconds: TASK_TIMEOUT_SECONDS,
    Retry: RETRY,
    ...fields,
  });
  return {
    Comment: "Encrypts one large object, a run of parts to each worker",
    StartAt: "Begin",
    States: {
      Begin: task("Begin", { Catch: ABORT_ON_ERROR, Next: "AnyWork" }),
      AnyWork: {
        Type: "Choice",
        Choices: [{ Variable: "$.runs", IsPresent: true, Next: "EncryptRuns" }],
        Default: "Done",
      },
      EncryptRuns: {
        Type: "Map",
        ItemsPath: "$.runs",
        ItemSelector: { "job.$": "$.job", "multipart.$": "$.multipart", "run.$": "$$.Map.Item.Value" },
        MaxConcurrency: concurrency,
        ItemProcessor: {
          ProcessorConfig: { Mode: "DISTRIBUTED", ExecutionType: "STANDARD" },
          StartAt: "EncryptRun",
          States: { EncryptRun: task("EncryptRun", { End: true }) },
        },
        // Thousands of part records would not fit in the state. Finish asks S3 for them.
        ResultPath: null,
        Catch: [{ ErrorEquals: ["States.ALL"], ResultPath: "$.mapError", Next: "Abort" }],
        Next: "Finish",
      },
      // After Finish, Begin runs again and checks the result, as the commit rule requires.
      Finish: task("Finish", { Catch: ABORT_ON_ERROR, Next: "Begin" }),
      Abort: task("Abort", { Next: "GaveUp" }),
      GaveUp: {
        Type: "Choice",
        Choices: [{ Variable: "$.cause", IsPresent: true, Next: "Failed" }],
        Default: "Begin",
      },
      Failed: { Type: "Fail", Error: "FanOutFailed", CausePath: "$.cause" },
      Done: { Type: "Succeed" },
    },
  };
}

function backoff(maxDelaySeconds: number): object {
  return { IntervalSeconds: 2, BackoffRate: 2, MaxDelaySeconds: maxDelaySeconds, JitterStrategy: "FULL" };
}
