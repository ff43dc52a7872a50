/** Runs workers and one command side by side, a request at a time, in an order and with faults that a seed decides. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { vi } from "vitest";
import { MAX_TRIES } from "../../../lib/contract/environment.ts";
import { messageFor } from "../../../lib/contract/messages.ts";
import { S3Error } from "../../../local/emulator/fauxqs.ts";
import { Store } from "../../../local/emulator/store.ts";
import { completeButStayOpen } from "../../support/half-completed.ts";
import { Queue, s3Calls, sqsCalls } from "./services.ts";
import { KEYS, Stack } from "./stack.ts";

const WORKERS = 2;
const SDK_ATTEMPTS = 2;
const VISIBILITY_SECONDS = 900;
const MAX_STEPS = 30_000;

const isCommit = ({ name }) => name === "PutObject" || name === "CompleteMultipartUpload";
const isOutputComplete = ({ name, input }) => name === "CompleteMultipartUpload" && input.Bucket === "output";

/** What each outage does to a request: a status, or `appears` for a Complete that fails though its object appears. */
export const OUTAGES = {
  "the key is denied": ({ input, actor }) => actor.isWorker && input.SecretId in KEYS && 403,
  "receipts are throttled": (call) => isCommit(call) && call.input.Bucket.startsWith("receipts") && 503,
  "Complete fails": (call) => isOutputComplete(call) && 500,
  "Complete fails halfway": (call) => isOutputComplete(call) && "appears",
  "outputs are throttled": ({ input, actor }) => !actor.isWorker && input.Bucket === "output" && 503,
};

const awsError = (name, httpStatusCode) => Object.assign(new Error(name), { name, $metadata: { httpStatusCode } });

export class Pipeline {
  store = new Store();
  events = new Queue();
  letters = new Queue();
  actors = [];
  trace = [];
  /** How many requests the workers have made. */
  work = 0;
  outage;
  #parked = [];

  /** `watcher.onUpload` and `watcher.onOutput` are told of each object that appears, and of who wrote it. */
  constructor(subject, dice, settings, watcher) {
    Object.assign(this, { subject, dice, watcher });
    this.faultRate = dice.pick([0, 0, 0.005, 0.03]);
    this.stack = new Stack(this.store, settings);
    const { events, letters } = this;
    this.calls = { ...s3Calls(this.store), ...sqsCalls({ events, letters }), ...this.stack.calls };
    subject.outside.passTime = (ms) => vi.advanceTimersByTime(ms);
  }

  get isAtRest() {
    return this.events.messages.length === 0 && !this.actors.some(({ isWorker }) => isWorker);
  }

  /** Takes steps until `isDone`. With nothing else to do, it waits for the next message to come back. */
  async runUntil(isDone, meanwhile = () => {}) {
    while (!isDone()) {
      if (this.trace.length > MAX_STEPS) throw new Error("it never comes to rest");
      const moves = this.#parked.map((call) => [call.weight, () => this.#resolve(call)]);
      const { visible } = this.events;
      const isWorkerFree = this.actors.filter(({ isWorker }) => isWorker).length < WORKERS;
      if (isWorkerFree && visible.length > 0) moves.push([5, () => this.#invoke(this.dice.pick(visible))]);
      if (moves.length > 0) await this.dice.choose(moves)();
      else vi.advanceTimersByTime(Math.min(...this.events.messages.map(({ visibleAt }) => visibleAt)) - Date.now());
      await this.#untilAllAreParked();
      meanwhile();
      vi.advanceTimersByTime(5);
    }
  }

  /** Returns what the command printed, and whether its exit status was 0. One that was killed says nothing. */
  async command(args, meanwhile) {
    const { outside, program, explain } = this.subject;
    const [actor, lines] = [{ name: args[0] }, []];
    Object.assign(outside, { send: this.#senderFor(actor), write: (line) => lines.push(line) });
    this.trace.push(`$ ${args.join(" ")}`);
    let isOk = true;
    this.#start(actor, () =>
      program.parseAsync(args, { from: "user" }).catch((error) => {
        isOk = false;
        lines.push(explain(error));
      }),
    );
    await this.#untilAllAreParked();
    await this.runUntil(() => !this.actors.includes(actor), meanwhile);
    if (actor.isKilled) return { isOk: false, isKilled: true, text: "" };
    this.trace.push(...lines.map((line) => `> ${line}`), `exit ${isOk ? 0 : "not 0"}`);
    return { isOk, text: lines.join("\n") };
  }

  /** S3 tells the function of every new object in the inbox. */
  announce(key, actor) {
    const object = this.store.peekObject("inbox", key);
    const upload = { etag: object.etag.replaceAll('"', ""), time: new Date().toISOString() };
    const body = messageFor({ bucket: "inbox", key, size: object.body.length, upload });
    this.events.add(body);
    if (this.dice.chance(0.1)) this.events.add(body);
    this.watcher.onUpload(object, actor);
  }

  async #untilAllAreParked() {
    do await nextTurn();
    while (this.actors.some((actor) => !this.#parked.some((call) => call.actor === actor)));
  }

  #start(actor, work) {
    this.actors.push(actor);
    work().finally(() => this.actors.splice(this.actors.indexOf(actor), 1));
  }

  #invoke(message) {
    const { id, body, sentAt } = message;
    if (++message.tries > MAX_TRIES) {
      this.events.remove(id);
      return this.letters.add(body);
    }
    // As in Lambda, an invocation keeps the settings that it began with.
    const actor = { name: `worker of message ${id}`, isWorker: true, ...this.stack.function };
    const reporter = { report: ({ result, reason, cause }) => note(`${result}: ${reason ?? cause ?? ""}`), warn() {} };
    const note = (text) => actor.isKilled || this.trace.push(`${actor.name}: ${text}`);
    const services = this.subject.createServices(
      actor.env,
      reporter,
      { send: this.#senderFor(actor) },
      () => actor.routes,
    );
    const attributes = { ApproximateReceiveCount: message.tries, SentTimestamp: sentAt };
    this.events.hide(id, Infinity);
    this.#start(actor, async () => {
      const Records = [{ messageId: id, receiptHandle: id, body, attributes }];
      const { batchItemFailures } = await this.subject.eventHandler(services)({ Records });
      if (batchItemFailures.length === 0 && !actor.isKilled) this.events.remove(id);
      else if (message.visibleAt === Infinity) this.events.hide(id, VISIBILITY_SECONDS);
    });
  }

  /** Like the SDK, it repeats a request that got no answer, or a 5xx. */
  #senderFor(actor) {
    return async ({ constructor: { name: className }, input }) => {
      const name = className.replace(/Command$/, "");
      for (let attempts = 1; ; attempts++) {
        // A 403 is not retried at any level, so whatever was killed ends at once.
        if (actor.isKilled) throw awsError("Killed", 403);
        const call = { actor, name, input, ...Promise.withResolvers() };
        // Races need a commit that is much slower than the rest.
        this.#parked.push({ ...call, weight: isCommit(call) && this.dice.chance(0.1) ? 0.3 : 10 });
        try {
          return { ...(await call.promise), $metadata: { attempts } };
        } catch (error) {
          const isPassing = !(error.$metadata?.httpStatusCode < 500);
          if (isPassing && attempts < SDK_ATTEMPTS) continue;
          throw Object.assign(error, { operation: name, $metadata: { ...error.$metadata, attempts } });
        }
      }
    };
  }

  async #resolve(call) {
    const { actor, name, input } = call;
    this.#parked.splice(this.#parked.indexOf(call), 1);
    if (actor.isWorker) this.work++;
    const faults = ["dropped", "answer lost", "killed before", "killed after"];
    const isFaulty = this.dice.chance(this.faultRate * (isCommit(call) ? 4 : 1));
    const fate = actor.isKilled ? "killed before" : isFaulty ? this.dice.pick(faults) : "";
    const { answer, error } = ["dropped", "killed before"].includes(fate) ? {} : await this.#serve(call);
    const subject = [input.Bucket, input.Key ?? input.Prefix, input.QueueUrl].filter(Boolean).join("/");
    this.trace.push(`  ${actor.name}: ${name} ${subject} ${error?.name ?? ""} ${fate}`);

    actor.isKilled ||= fate.startsWith("killed");
    if (actor.isKilled) call.reject(awsError("Killed", 403));
    else if (fate) call.reject(Object.assign(new Error("connection reset"), { code: "ECONNRESET" }));
    else if (error) call.reject(error);
    else call.resolve(answer);
  }

  async #serve(call) {
    const effect = this.outage && OUTAGES[this.outage](call);
    if (!effect) return this.#answer(call);
    if (effect !== "appears") return { error: awsError(effect === 403 ? "AccessDenied" : "InternalError", effect) };
    const { error } = await completeButStayOpen(this.store, call.input.UploadId, () => this.#answer(call));
    return { error: error ?? awsError("InternalError", 500) };
  }

  #answer(call) {
    const { actor, name, input } = call;
    const before = isCommit(call) && this.store.peekObject(input.Bucket, input.Key);
    let answer = null;
    try {
      answer = this.calls[name](input);
    } catch (error) {
      if (!(error instanceof S3Error)) throw error;
      return { error: awsError(error.code, error.statusCode) };
    }
    const object = isCommit(call) && this.store.peekObject(input.Bucket, input.Key);
    if (object && object !== before && input.Bucket === "inbox") this.announce(input.Key, actor);
    if (object && object !== before && input.Bucket === "output") this.watcher.onOutput(object, actor);
    return { answer, status: 200 };
  }
}
