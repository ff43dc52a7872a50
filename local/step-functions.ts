import { type RunOptions, StateMachine, type StateMachineDefinition } from "aws-local-stepfunctions";
import { executionArnOf } from "../functions/fan-out/start.ts";
import type { TaskHandler, TaskInput } from "../functions/fan-out/tasks.ts";
import { TASK_STATES } from "../lib/contract/state-machine.ts";
import { type ApiCall, apiError } from "./emulator/emulator.ts";

interface Execution {
  readonly executionArn: string;
  readonly name: string;
  readonly input: string;
  readonly startDate: number;
  status: "RUNNING" | "SUCCEEDED" | "FAILED";
  abort(): void;
}

// The interpreter needs this, and Node 20 lacks it.
Promise.withResolvers ??= <T>(): PromiseWithResolvers<T> => {
  const resolvers: Partial<PromiseWithResolvers<T>> = {};
  resolvers.promise = new Promise<T>((resolve, reject) => Object.assign(resolvers, { resolve, reject }));
  return resolvers as PromiseWithResolvers<T>;
};

/** The part of the Step Functions API that we use, over an interpreter that runs in this process. */
export class LocalStepFunctions {
  readonly executions = new Map<string, Execution>();
  readonly #machine: StateMachine;
  readonly #overrides: RunOptions["overrides"];

  constructor(definition: object, handler: TaskHandler, overrides: RunOptions["overrides"] = {}) {
    // The definition is our own, and a test validates it. Doing so at every start would be slow.
    this.#machine = new StateMachine(definition as StateMachineDefinition, { validationOptions: { noValidate: true } });
    const run = async (input: unknown): Promise<never> =>
      JSON.parse(JSON.stringify(await handler(input as TaskInput))) as never;
    this.#overrides = {
      ...overrides,
      taskResourceLocalHandlers: Object.fromEntries(TASK_STATES.map((name) => [name, run])),
    };
  }

  readonly actions: Record<string, ApiCall> = {
    "AWSStepFunctions.StartExecution": ({ stateMachineArn = "", name = "", input = "{}" }) => {
      if (!input.startsWith("{")) throw apiError("InvalidExecutionInput", "The input is not a JSON object");
      const executionArn = executionArnOf(stateMachineArn, name);
      const earlier = this.executions.get(executionArn);
      if (earlier && (earlier.status !== "RUNNING" || earlier.input !== input)) {
        throw apiError("ExecutionAlreadyExists", `Execution already exists: ${executionArn}`);
      }
      return earlier ?? this.#start(executionArn, name, input);
    },
    "AWSStepFunctions.DescribeExecution": ({ executionArn = "" }) => {
      const execution = this.executions.get(executionArn);
      if (!execution) throw apiError("ExecutionDoesNotExist", `Execution does not exist: ${executionArn}`);
      return execution;
    },
    "AWSStepFunctions.ListExecutions": ({ statusFilter }) => ({
      executions: [...this.executions.values()].filter(({ status }) => !statusFilter || status === statusFilter),
    }),
  };

  stop(): void {
    for (const execution of this.executions.values()) execution.abort();
  }

  #start(executionArn: string, name: string, input: string): Execution {
    const { result, abort } = this.#machine.run(JSON.parse(input), { overrides: this.#overrides });
    const execution: Execution = { executionArn, name, input, startDate: Date.now() / 1000, status: "RUNNING", abort };
    this.executions.set(executionArn, execution);
    result.then(
      () => Object.assign(execution, { status: "SUCCEEDED" }),
      () => Object.assign(execution, { status: "FAILED" }),
    );
    return execution;
  }
}
