import { setImmediate as nextTurn } from "node:timers/promises";
import { onTestFinished, vi } from "vitest";
import { createEmulator } from "../../cli/local/emulator.ts";
import { secretsManager } from "../../cli/local/pipeline.ts";
import { bytes, KEY_TEXT, xorReference } from "../support/data.ts";
import { encryptTo, keyText } from "../support/pgp.ts";
import { Books } from "./books.ts";
import { FAN_OUT_ENV, FanOuts } from "./fan-outs.ts";
import { History } from "./history.ts";
import { Worker } from "./worker.ts";

const KEYS = ["x", "y", "z"];
const SUFFIXES = [".pgp", ".gpg", ".PGP"];
const CONTENTS = ["AAAAAAAA", "AAAAAAAA", "AAAAAAAA", "BBBBBBBB", "BBBBBBBB", "CCCC", ""];
const WORKERS = 4;
const USER_ACTIONS = 7;
const MAX_STEPS = 5000;

const COMMIT = /^(PUT \S+|POST \S+ uploadId)$/;

const XOR_CODEC = { toSource: (content) => Buffer.from(content), fromOutput: (body) => xorReference(body).toString() };

async function pgpCodec() {
  const messages = new Map();
  for (const content of CONTENTS) messages.set(content, await encryptTo("curve", Buffer.from(content)));
  return { toSource: (content) => messages.get(content), fromOutput: String };
}

/** Returns a function that runs the schedule for a seed, and throws if a promise is broken. */
export async function createSimulation(subject, settings) {
  const { removeSource = false, decrypts, siblings, receipts, fansOut } = settings;
  const codec = decrypts ? await pgpCodec() : XOR_CODEC;
  const actions = secretsManager(() => (decrypts ? keyText("curve.private") : KEY_TEXT));
  const { app, store } = createEmulator(actions);
  const endpoint = await app.listen({ host: "127.0.0.1", port: 0 });
  for (const bucket of ["inbox", "output", "receipts", "work"]) store.createBucket(bucket);
  const env = {
    OUTPUT_BUCKET: "output",
    [decrypts ? "DECRYPT_KEY_SECRET_ID" : "XOR_KEY_SECRET_ID"]: "key",
    REMOVE_SOURCE: String(removeSource),
    ...(siblings && { INBOX_SUFFIXES: ".pgp,.gpg", STRIP_SUFFIX: "true" }),
    ...(receipts && { RECEIPT_BUCKET: "receipts", SOURCE_HASH_SECRET_ID: "key" }),
    ...(fansOut && { ...FAN_OUT_ENV, QUEUE_URL: endpoint, DEAD_LETTER_QUEUE_URL: endpoint }),
  };
  const workers = Array.from({ length: WORKERS }, () => new Worker(subject, endpoint, env));
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(async () => {
    vi.useRealTimers();
    for (const worker of workers) worker.kill();
    await app.close();
  });
  return (seed) => new Schedule(seed, { store, actions, workers, codec }, settings).run();
}

class Schedule {
  events = [];
  trace = [];
  userActionsLeft = USER_ACTIONS;
  mayStrandUploads = false;

  constructor(seed, { store, actions, workers, codec }, settings) {
    Object.assign(this, { seed, store, workers, settings });
    const randomness = bytes(16 * MAX_STEPS, seed);
    let used = 0;
    this.random = () => randomness.readUInt16BE(2 * used++) / 65_536;
    const namesOf = (key) => (settings.siblings ? SUFFIXES.map((suffix) => key + suffix) : [key]);
    this.histories = new Map(KEYS.map((key) => [key, new History(store, key, namesOf(key), codec)]));
    this.fanOuts = new FanOuts(actions, (key) => this.events.push(key));
    store.clearObjects();
    vi.setSystemTime(0);
  }

  async run() {
    try {
      await this.#runToRest();
      for (const history of this.histories.values()) {
        history.checkAtRest(this.settings.removeSource);
        this.#booksOf(history)?.checkAtRest();
      }
      if (!this.mayStrandUploads && this.store.openUploads().length > 0) throw new Error("an upload is left open");

      const { wasOutputTaken, names } = this.histories.get(KEYS[0]);
      if (wasOutputTaken) return;
      const stepsSoFar = this.trace.length;
      this.events.push(...names);
      await this.#runToRest();
      if (this.trace.slice(stepsSoFar).some((step) => / (PUT|POST|DELETE) /.test(step)))
        throw new Error("a repeated event wrote");
    } catch (error) {
      throw new Error(`${error.message}\nseed ${this.seed}:\n${this.trace.join("\n")}`);
    } finally {
      this.fanOuts.machine.stop();
    }
  }

  #booksOf(history) {
    return this.settings.receipts ? new Books(this.store, history) : undefined;
  }

  async #runToRest() {
    for (let moves = this.#moves(); moves.length > 0; moves = this.#moves()) {
      if (this.trace.length > MAX_STEPS) throw new Error("it never comes to rest");
      await this.#choose(moves)();
      do await nextTurn();
      while (this.workers.some(({ isBusy, parked }) => isBusy && parked.length === 0) || this.fanOuts.isBetweenTasks);
      for (const history of this.histories.values()) history.checkNow();
    }
  }

  /** All that could happen next, as pairs of a weight and an action. */
  #moves() {
    const idle = this.workers.find(({ isBusy }) => !isBusy);
    const moves = this.workers.flatMap((worker) =>
      worker.parked
        .toSorted((a, b) => a.name.localeCompare(b.name))
        .map((call) => {
          // Races need a commit or a delete that is much slower than the rest.
          call.weight ??=
            (COMMIT.test(call.name) || call.name.startsWith("DELETE /inbox")) && this.random() < 0.35 ? 0.05 : 10;
          return [call.weight, () => this.#resolve(worker, call)];
        }),
    );
    if (idle && this.events.length > 0) moves.push([10, () => this.#deliver(idle)]);
    if (idle && this.fanOuts.waiting.length > 0) moves.push([10, () => this.#giveTask(idle)]);
    if (this.userActionsLeft > 0) moves.push([1, () => this.#act()]);
    for (const history of this.histories.values()) if (history.open) moves.push([0.5, () => this.#endUpload(history)]);
    return moves;
  }

  #choose(moves) {
    let left = this.random() * moves.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, move] of moves) {
      left -= weight;
      if (left < 0) return move;
    }
  }

  #pick(list) {
    return list[Math.floor(this.random() * list.length)];
  }

  #act() {
    this.userActionsLeft--;
    // S3's clock counts whole seconds, so two uploads often share a time.
    if (this.random() < 0.4) vi.setSystemTime(Date.now() + 1000);
    const history = this.histories.get(this.random() < 0.75 ? KEYS[0] : this.#pick(KEYS));
    if (this.random() < 0.1) {
      this.trace.push(`delete ${history.key}`);
      return history.delete();
    }
    if (history.read() && this.random() < 0.25) {
      this.trace.push(`take the output of ${history.key}`);
      return history.takeOutput();
    }
    const { names, uploads } = history;
    const name = names.length > 1 ? this.#pick(names) : names[0];
    // Between two names, nothing but the clock shows which is newer.
    if (uploads.some((earlier) => earlier.name !== name && earlier.time === Date.now()))
      vi.setSystemTime(Date.now() + 1000);
    const upload = [name, this.#pick(CONTENTS), this.random() < 0.8 ? "text/plain" : "text/csv"];
    if (names.length === 1 && !history.open && this.random() < 0.15) {
      this.trace.push(`begin uploading ${upload} at ${Date.now()}`);
      return history.beginUpload(...upload);
    }
    history.upload(...upload);
    this.trace.push(`upload ${upload} at ${Date.now()}`);
    this.events.push(name);
  }

  #endUpload(history) {
    const isAbandoned = this.random() < 0.3;
    this.trace.push(`${isAbandoned ? "abandon" : "finish"} uploading ${history.key}`);
    history.endUpload(isAbandoned);
    if (!isAbandoned) this.events.push(history.key);
  }

  #giveTask(worker) {
    const { waiting } = this.fanOuts;
    const [task] = waiting.splice(Math.floor(this.random() * waiting.length), 1);
    this.trace.push(`${this.workers.indexOf(worker)}: runs ${task.input.step} for ${task.input.state.job.key}`);
    worker.startTask(task);
  }

  #deliver(worker) {
    const index = Math.floor(this.random() * this.events.length);
    const key = this.events[index];
    const staysAsDuplicate = this.random() < 0.15;
    if (!staysAsDuplicate) this.events.splice(index, 1);
    this.trace.push(`${this.workers.indexOf(worker)}: takes ${key}`);
    // An event that gives a small size has its object fetched at the first look.
    worker.start({ key, size: this.random() < 0.7 ? 8 : undefined }, () => this.events.push(key));
  }

  async #resolve(worker, call) {
    worker.parked.splice(worker.parked.indexOf(call), 1);
    const fate = this.#choose([
      [90, "answered"],
      [2, "dropped"],
      [3, "answer lost"],
      [2, "cut short"],
      [1, "killed before"],
      [2, "killed after"],
    ]);
    const sent = ["dropped", "killed before"].includes(fate) ? undefined : await this.#send(worker, call);
    this.trace.push(`${this.workers.indexOf(worker)}: ${call.name} ${sent?.status ?? ""} ${fate}`);

    if (fate === "answered" || fate === "cut short")
      return sent.answer(
        fate === "cut short" && /^GET \/inbox\/[xyz]\S*$/.test(call.name) && sent.status < 300 ? 3 : undefined,
      );
    this.mayStrandUploads ||= fate.startsWith("killed") || /^POST .* uploads$|^DELETE \/output/.test(call.name);
    if (fate.startsWith("killed")) worker.kill();
    call.fail(Object.assign(new Error("connection reset"), { code: "ECONNRESET" }));
  }

  async #send({ key, notes }, call) {
    const history = this.histories.get(key[0]);
    const sent = await call.send();
    const check = { count: history.uploads.length, content: history.uploads.at(-1)?.content };
    const isOurCommit = COMMIT.test(call.name) && call.name.includes(" /output") && sent.status === 200;
    // After its own commit a worker can tell uploads apart only by their second, so that commit is its last sure check.
    if (isOurCommit) notes.lastCheck = { ...check, content: history.read().content, isCommit: true };
    if (
      call.name.startsWith("HEAD /inbox") &&
      !(notes.lastCheck?.isCommit && notes.lastCheck.content === check.content)
    )
      notes.lastCheck = check;
    if (/^GET .* uploads/.test(call.name)) notes.lastListing = { open: history.open };
    if (/^GET .* list-type/.test(call.name)) notes.lastSiblings = check.count;
    const removed = sent.status === 204 && /^DELETE \/inbox\/(\S+)/.exec(call.name)?.[1];
    const upload = removed && history.noteRemoval(removed, notes);
    if (upload) this.#booksOf(history)?.checkRemoval(upload);
    return sent;
  }
}
