import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { onTestFinished, vi } from "vitest";
import { createEmulator } from "../../local/emulator/emulator.ts";
import { secretsManager } from "../../local/pipeline.ts";
import { bytes } from "../support/data.ts";
import { FanOuts } from "./fan-outs.ts";
import { Worker } from "./worker.ts";

const WORKERS = 4;
const MAX_STEPS = 15_000;

export const COMMIT = /^(PUT \S+|POST \S+ uploadId)$/;

/** The upload whose multipart a call has just made impossible to complete, by sending 16 random bytes as a part. */
export function spoiltBy({ query, body }, status, store) {
  const isSpoiler = query.partNumber && body?.length === 16 && status === 200;
  return isSpoiler ? store.getMultipartUpload(query.uploadId).metadata["bc-source-type"].split("/")[1] : undefined;
}

/** An emulator, and workers that have not been given their settings yet. */
export async function createSite(subject, secretFor) {
  const actions = secretsManager(secretFor);
  const { app, store } = createEmulator(actions);
  const endpoint = await app.listen({ host: "127.0.0.1", port: 0 });
  for (const bucket of ["inbox", "output", "receipts", "index", "work"]) store.createBucket(bucket);
  const workers = Array.from({ length: WORKERS }, () => new Worker(subject, endpoint));
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(async () => {
    vi.useRealTimers();
    for (const worker of workers) worker.kill();
    await app.close();
  });
  return { store, actions, workers, endpoint };
}

/**
 * Runs workers one request at a time, in an order and with faults that a seed decides. A subclass says what users
 * do (`act`), watches each request (`send`), and checks its promises (`play`).
 */
export class Schedule {
  events = [];
  trace = [];
  mayStrandMultiparts = false;
  #lastAnswered;

  constructor(seed, { store, actions, workers }, deployment) {
    Object.assign(this, { seed, store, workers, deployment });
    const randomness = bytes(32 * MAX_STEPS, seed);
    let used = 0;
    this.random = () => randomness.readUInt16BE(2 * used++) / 65_536;
    this.fanOuts = new FanOuts(actions, (event, letter) => this.onMessage(event, letter));
    store.clearObjects();
  }

  async run() {
    try {
      await this.play();
    } catch (error) {
      throw new Error(`${error.message}\nseed ${this.seed}:\n${this.trace.join("\n")}`);
    } finally {
      this.fanOuts.machine.stop();
    }
  }

  async runToRest() {
    for (let moves = this.moves(); moves.length > 0; moves = this.moves()) {
      if (this.trace.length > MAX_STEPS) throw new Error("it never comes to rest");
      await this.choose(moves)();
      // A worker with two requests out may be about to send one of them again, which the SDK does after a timer.
      if (this.#lastAnswered?.parked.length > 0) await nextTurn().then(() => sleep(1));
      this.#lastAnswered = undefined;
      do await nextTurn();
      while (this.workers.some(({ isBusy, parked }) => isBusy && parked.length === 0) || this.fanOuts.isBetweenTasks);
      this.afterStep();
    }
  }

  /** All that could happen next, as pairs of a weight and an action. */
  moves() {
    const idle = this.workers.find(({ isBusy }) => !isBusy);
    const moves = this.workers.flatMap((worker) =>
      worker.parked
        .toSorted((a, b) => a.name.localeCompare(b.name))
        .map((call) => {
          // Races need a commit or a delete that is much slower than the rest, or one of two that go together.
          const canBeSlow = COMMIT.test(call.name) || call.name.startsWith("DELETE /inbox") || worker.parked.length > 1;
          call.weight ??= canBeSlow && this.random() < 0.35 ? 0.05 : 10;
          return [call.weight, () => this.#resolve(worker, call)];
        }),
    );
    if (idle && this.events.length > 0) moves.push([10, () => this.#deliver(idle)]);
    if (idle && this.fanOuts.waiting.length > 0) moves.push([10, () => this.#giveTask(idle)]);
    if (this.userActionsLeft > 0) moves.push([1, () => this.#act()]);
    return moves;
  }

  choose(moves) {
    let left = this.random() * moves.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, move] of moves) {
      left -= weight;
      if (left < 0) return move;
    }
  }

  pick(list) {
    return list[Math.floor(this.random() * list.length)];
  }

  #act() {
    this.userActionsLeft--;
    return this.act();
  }

  #giveTask(worker) {
    const { waiting } = this.fanOuts;
    const [task] = waiting.splice(Math.floor(this.random() * waiting.length), 1);
    this.trace.push(`${this.workers.indexOf(worker)}: runs ${task.input.step} for ${task.input.state.job.key}`);
    worker.startTask(this.deployment, task);
  }

  #deliver(worker) {
    const index = Math.floor(this.random() * this.events.length);
    const event = this.events[index];
    const staysAsDuplicate = this.random() < 0.15;
    if (!staysAsDuplicate) this.events.splice(index, 1);
    this.trace.push(`${this.workers.indexOf(worker)}: takes ${event.key}`);
    // An event that gives a small size has its object fetched at the first look.
    const size = this.random() < 0.7 ? 8 : undefined;
    worker.start(this.deployment, { ...event, size }, (isFinal) => this.onMessage(event, isFinal));
  }

  async #resolve(worker, call) {
    worker.parked.splice(worker.parked.indexOf(call), 1);
    this.#lastAnswered = worker;
    const fate = this.choose([
      [90, "answered"],
      [2, "dropped"],
      [3, "answer lost"],
      [2, "cut short"],
      [1, "killed before"],
      [2, "killed after"],
    ]);
    const sent = ["dropped", "killed before"].includes(fate) ? undefined : await this.send(worker, call);
    this.trace.push(`${this.workers.indexOf(worker)}: ${call.name} ${sent?.status ?? ""} ${fate}`);

    if (fate === "answered" || fate === "cut short")
      return sent.answer(
        fate === "cut short" && /^GET \/inbox\/\S+$/.test(call.name) && sent.status < 300 ? 3 : undefined,
      );
    this.mayStrandMultiparts ||= fate.startsWith("killed") || /^POST .* uploads$|^DELETE \/output/.test(call.name);
    if (fate.startsWith("killed")) worker.kill();
    call.fail(Object.assign(new Error("connection reset"), { code: "ECONNRESET" }));
  }
}
