import { createHash } from "node:crypto";
import { eventsInMessage } from "../../lib/contract/messages.ts";
import { fanOutDefinition } from "../../lib/contract/state-machine.ts";
import { LocalStepFunctions } from "../../local/step-functions.ts";

export const fanOutEnv = (endpoint) => ({
  QUEUE_URL: endpoint,
  DEAD_LETTER_QUEUE_URL: endpoint,
  STATE_MACHINE_ARN: "arn:aws:states:us-east-1:000000000000:stateMachine:model",
  FAN_OUT_ABOVE_BYTES: "4",
  WORK_BUCKET: "work",
});

const retryIntervalOverrides = { Begin: 0, EncryptRun: 0, Finish: 0, Abort: 0 };

/** The real state machine, with each task waiting until the schedule gives it to a worker. */
export class FanOuts {
  waiting = [];
  #unfinished = 0;
  #notes = new Map();

  /** `onMessage` gets each message that a task sends, and its attributes if it is a dead letter. */
  constructor(actions, onMessage) {
    const definition = fanOutDefinition("arn:aws:lambda:us-east-1:000000000000:function:task", 1);
    this.machine = new LocalStepFunctions(definition, (input) => this.#wait(input), { retryIntervalOverrides });
    Object.assign(actions, this.machine.actions, {
      "AmazonSQS.SendMessage": ({ MessageBody, MessageAttributes }) => {
        onMessage(eventsInMessage(MessageBody)[0], MessageAttributes);
        return { MD5OfMessageBody: createHash("md5").update(MessageBody).digest("hex") };
      },
    });
  }

  /** The model's objects have one part, so a running execution always comes to exactly one task. */
  get isBetweenTasks() {
    return [...this.machine.executions.values()].filter(({ status }) => status === "RUNNING").length > this.#unfinished;
  }

  #wait(input) {
    const { promise, resolve, reject } = Promise.withResolvers();
    const { name } = input.state.job;
    const notes = this.#notes.get(name) ?? {};
    this.#notes.set(name, notes);
    const end = (settle) => (value) => {
      this.#unfinished--;
      settle(value);
    };
    this.#unfinished++;
    this.waiting.push({ input, notes, resolve: end(resolve), reject: end(reject) });
    return promise;
  }
}
