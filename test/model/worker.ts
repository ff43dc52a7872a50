import { basename } from "node:path";
import { Readable } from "node:stream";
import { messageFor } from "../../lib/contract/messages.ts";
import { localConnection } from "../../local/address.ts";

const MAX_RETRIES = 2;
const token = (count) => ({ getRetryCount: () => count, getRetryDelay: () => 0 });

/** The SDK's retries, without their waits. */
const RETRY_AT_ONCE = {
  acquireInitialRetryToken: async () => token(0),
  async refreshRetryTokenForRetry(last, { errorType }) {
    if (errorType !== "TRANSIENT" || last.getRetryCount() === MAX_RETRIES) throw new Error("no more retries");
    return token(last.getRetryCount() + 1);
  },
  recordSuccess() {},
};

/** The real handler and SDK, with each S3 request parked until the schedule decides its fate. */
export class Worker {
  parked = [];
  isBusy = false;

  constructor(subject, endpoint) {
    const http = subject.createHttpHandler();
    this.close = () => http.destroy();
    const handle = async (request) => {
      if (this.isKilled) throw killed();
      if (request.headers["x-amz-target"]) return http.handle(request);
      // Takes the whole body now, so that the worker cannot move while it is parked.
      if (request.body?.[Symbol.asyncIterator]) {
        request = { ...request, body: Buffer.concat(await Array.fromAsync(request.body)) };
      }
      return this.#park(request, () => http.handle(request));
    };
    const connection = { ...localConnection(endpoint), requestHandler: { handle }, retryStrategy: RETRY_AT_ONCE };
    const report = ({ result }) => (this.hasFailed ||= result === "failed");
    this.load = (deployment) => {
      if (deployment === this.deployment) return;
      const { env, files } = deployment;
      const services = subject.createServices(env, { report, warn() {} }, connection, (path) => files[basename(path)]);
      this.deployment = deployment;
      this.handleEvent = subject.eventHandler(services);
      this.handleTask = env.WORK_BUCKET && subject.taskHandler(services);
    };
  }

  /** As in Lambda, an invocation keeps the settings that it began with. `onFailure` is told if the failure is final. */
  start(deployment, event, onFailure) {
    this.load(deployment);
    const payload = JSON.parse(messageFor({ ...event, bucket: "inbox" }));
    this.#run(
      event.key,
      {},
      () => this.handleEvent(payload),
      undefined,
      () => onFailure(this.hasFailed && !this.isKilled),
    );
  }

  startTask(deployment, { input, notes, resolve, reject }) {
    this.load(deployment);
    this.#run(input.state.job.key, notes, () => this.handleTask(input), resolve, reject);
  }

  /** `notes` are the schedule's, on what this piece of work has seen. */
  async #run(key, notes, work, onSuccess, onFailure) {
    Object.assign(this, { key, notes, isBusy: true, isKilled: false, hasFailed: false });
    const [{ value, reason }] = await Promise.allSettled([work()]);
    if (this.isKilled || reason) onFailure(this.isKilled ? killed() : reason);
    else onSuccess?.(value);
    this.isBusy = false;
  }

  /** From now on, nothing that it does has any effect. */
  kill() {
    this.isKilled = true;
    for (const call of this.parked.splice(0)) call.fail(killed());
  }

  #park(request, send) {
    if (this.isKilled) throw killed();
    const { promise, resolve, reject } = Promise.withResolvers();
    const { method, path, query } = request;
    this.parked.push({
      name: [method, path, ...Object.keys(query).filter((name) => name !== "x-id")].join(" "),
      query,
      body: request.body,
      fail: reject,
      /** Stands in for the service. */
      respond(statusCode, text = "", headers = {}) {
        const response = { statusCode, headers, body: Readable.from([Buffer.from(text)]) };
        return { status: statusCode, answer: () => resolve({ response }) };
      },
      async send() {
        const { response } = await send();
        // The SDK would compare it with the model's clock.
        delete response.headers.date;
        const body = Buffer.concat(await response.body.toArray());
        const answer = (length = body.length) =>
          resolve({ response: Object.assign(response, { body: Readable.from([body.subarray(0, length)]) }) });
        return { status: response.statusCode, answer };
      },
    });
    return promise;
  }
}

// A 403 is not retried at any level, so the invocation ends at once.
const killed = () => Object.assign(new Error("killed"), { $metadata: { httpStatusCode: 403 } });
