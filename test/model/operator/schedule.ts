/** Schedules with an operator, who runs the commands and whatever they advise, at once or several steps later. */
import { readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { scratchFolder } from "../../support/data.ts";
import { adviceIn } from "./advice.ts";
import { Dice } from "./dice.ts";
import { Ledger } from "./ledger.ts";
import { OUTAGES, Pipeline } from "./pipeline.ts";
import { CHOICES, KEYS, textOf } from "./stack.ts";

const ACTIONS = 14;
const NAMES = ["in/pay.a", "in/pay.a", "in/pay.a", "in/pay.b", "in/tax.a"];
const NIGHTLY = "nightly.a";
const DAY_MS = 86_400_000;

/** Returns a function that runs the schedule for a seed. `tally` counts what the schedules came to. */
export async function operatorSchedules(subject, { choices, tally = {} }) {
  const folder = scratchFolder();
  writeFileSync(
    join(folder, "keys"),
    Object.values(KEYS)
      .map((key) => `text:${key}\n`)
      .join(""),
  );
  vi.useFakeTimers({ toFake: ["Date", "performance"] });
  onTestFinished(() => vi.useRealTimers());
  return (seed) => new Operator(subject, seed, { folder, tally, choices: { ...CHOICES, ...choices } }).run();
}

class Operator {
  ledger = new Ledger();
  /** Advice that has not been run yet, or that may be run once more. */
  notes = [];

  constructor(subject, seed, settings) {
    Object.assign(this, settings, { seed, dice: new Dice(seed) });
    vi.setSystemTime(Date.UTC(2026, 0, 1));
    this.pipeline = new Pipeline(subject, this.dice, this.#anySettings(), this);
    this.store = this.pipeline.store;
    this.stack = this.pipeline.stack;
    // Some partners collect each file the moment that it appears.
    this.haste = this.dice.pick([0, 0.5, 1]);
    this.#note(`deploy ${JSON.stringify(this.stack.settings)}`);
  }

  async run() {
    try {
      for (let done = 0; done < ACTIONS; done++) await this.#act();
      await this.#checkThatNothingIsSilent();
    } catch (error) {
      throw new Error(`${error.message}\nseed ${this.seed}:\n${this.pipeline.trace.join("\n")}`, { cause: error });
    }
  }

  onUpload(object, actor) {
    const { deliverOnce, receipts } = this.stack.function;
    // A documented limit: on a route that keeps its uploads, `put` takes a name that has no trace at all for a new one.
    const isForgotten = !this.stack.settings.removeSource && this.ledger.paymentIn(object).recordedIn !== receipts;
    this.ledger.noteUpload(object, deliverOnce && !(actor?.name === "put" && isForgotten && this.nightly.wasRemoved));
    this.#note(`${object.key} of ${object.lastModified.toISOString()} holds ${object.body}`);
  }

  /** `rekey` writes outputs too, but only in the place of one that is still there. */
  onOutput(output, actor) {
    if (!actor.isWorker) return;
    this.#note(`delivered: payment ${this.ledger.paymentIn(output).number}`);
    this.#count("deliveries");
    this.ledger.noteDelivery(output, actor);
    if (actor.deliverOnce && this.dice.chance(this.haste)) this.#collect();
  }

  async #act() {
    const { dice, pipeline, notes } = this;
    const failures = pipeline.letters.messages.length;
    vi.advanceTimersByTime(dice.pick([2000, 2000, 600_000, DAY_MS]));
    await dice.choose([
      [3, () => this.#upload()],
      [failures > 0 ? 2 : 6, () => this.#duringOutage(() => this.#upload())],
      [2, () => this.#put()],
      [1, () => this.#duringOutage(() => this.#put())],
      [pipeline.outage ? 4 : 1, () => this.#changeOutage()],
      [3, () => this.#deploy()],
      [1, () => this.#collect()],
      [0.3, () => this.#expire()],
      [failures > 0 ? (notes.length > 0 ? 2 : 8) : 0, () => this.#run(["status"])],
      [failures > 0 ? 2 : 0, () => this.#run(["retry"])],
      [failures > 0 ? 4 : 0, () => this.#resendUnadvised()],
      [notes.length > 0 ? 8 : 0, () => this.#follow(dice.pick(notes))],
      [2, () => this.#verify()],
      [2, () => this.#run(["backfill"])],
      [1, () => this.#get()],
      [1, () => this.#rekey()],
    ])();
    let steps = dice.pick([0, 10, Infinity, Infinity, Infinity]);
    await pipeline.runUntil(() => pipeline.isAtRest || steps-- === 0);
  }

  #upload() {
    vi.advanceTimersByTime(1000);
    const key = this.dice.pick(NAMES);
    this.store.putObject("inbox", key, Buffer.from(textOf(this.ledger.newPayment())));
    this.pipeline.announce(key);
  }

  #collect() {
    for (const { key } of this.store.objectsIn("output")) this.store.deleteObject("output", key);
    this.#note("the partner collects");
  }

  #changeOutage() {
    this.pipeline.outage = this.pipeline.outage ? undefined : this.dice.pick(Object.keys(OUTAGES));
    this.#note(`outage: ${this.pipeline.outage ?? "over"}`);
  }

  async #duringOutage(action) {
    if (!this.pipeline.outage) this.#changeOutage();
    await action();
    await this.#rest();
    this.#changeOutage();
  }

  async #expire() {
    await this.#rest();
    this.#note("the lifecycle rule aborts what is open");
    for (const { uploadId } of this.store.openMultiparts()) this.store.abortMultipartUpload(uploadId);
  }

  #anySettings() {
    return Object.fromEntries(Object.entries(this.choices).map(([name, values]) => [name, this.dice.pick(values)]));
  }

  async #deploy() {
    const { dice, stack } = this;
    const changed = Object.entries(this.#anySettings()).filter(() => dice.chance(0.6));
    const settings =
      stack.before && dice.chance(0.4) ? stack.before : { ...stack.settings, ...Object.fromEntries(changed) };
    // Nothing is promised of a delivery that is under way while one of these changes.
    if (["receipts", "deliverOnce"].some((each) => settings[each] !== stack.settings[each])) {
      await this.#rest();
      const receipts = stack.function.receipts ? this.store.objectsIn(stack.function.receipts) : [];
      this.ledger.excuseUnrecorded(receipts.map(({ body }) => JSON.parse(body)));
    }
    vi.advanceTimersByTime(60_000);
    stack.deploy(settings);
    this.#note(`deploy ${JSON.stringify(settings)}`);
  }

  /** A nightly job, whose file is often the same as the night before. */
  async #put() {
    const path = join(this.folder, NIGHTLY);
    if (!this.nightly || this.dice.chance(0.25)) {
      this.nightly = this.ledger.newPayment();
      writeFileSync(path, textOf(this.nightly));
      utimesSync(path, Date.now() / 1000, Date.now() / 1000);
    }
    this.nightly.wasRemoved = this.nightly.deliveries > 0 && !this.store.peekObject("inbox", `in/${NIGHTLY}`);
    const wait = this.dice.chance(0.5) ? ["--wait", "--timeout", "1"] : [];
    const { isOk } = await this.#run(["put", path, "--prefix", "in/", "--skip-unchanged", ...wait]);
    if (isOk && wait.length > 0 && this.nightly.deliveries === 0) throw new Error("false success: put --wait");
  }

  async #verify() {
    const { isOk, wasQuiet } = await this.#run(["verify"]);
    const [owed] = this.#owed();
    if (isOk && wasQuiet && owed) throw new Error(`false success: verify, though ${owed.key} is not delivered`);
  }

  async #rekey() {
    await this.#run(["rekey", "--key-file", join(this.folder, "keys")]);
    await this.#get();
  }

  async #get() {
    const [asked, folder] = [this.dice.pick([this.dice.pick(NAMES), "in/"]), join(this.folder, "got/")];
    rmSync(folder, { force: true, recursive: true });
    const { isOk, wasQuiet } = await this.#run(["get", asked, "-o", folder, "--key-file", join(this.folder, "keys")]);
    if (!isOk || !wasQuiet) return;
    const there = this.store.objectsIn("output").map((output) => this.ledger.paymentIn(output));
    for (const file of readdirSync(folder, { recursive: true, withFileTypes: true }).filter((each) => each.isFile())) {
      const got = this.ledger.paymentIn({ body: readFileSync(join(file.parentPath, file.name)) });
      if (!got) throw new Error(`wrong bytes: ${file.name}`);
      // A payment that was resent has several uploads, and the test cannot tell which of them an output is of.
      const candidates = there.map((payment) => this.ledger.uploadsOf(payment)).filter(({ length }) => length === 1);
      const [own, ...others] = this.ledger.uploadsOf(got);
      const newer = candidates
        .flat()
        .find(({ key, time }) => key === `in/${file.name}` && key === own.key && time > own.time);
      if (newer && others.length === 0) throw new Error(`not the newest: get gave ${own.key} of ${own.time}`);
    }
  }

  /** Someone who has heard that a listed file never arrived, and resends it by its name alone, or under another. */
  async #resendUnadvised() {
    await this.#rest();
    const { text } = await this.#run(["status"]);
    const meant = adviceIn(text, this.ledger).find(({ upload }) => upload?.payment.deliveries === 0)?.upload;
    if (!meant || !this.stack.function.deliverOnce) return;
    const renaming = ["--uploaded", meant.time, "--as", `in/copy-${this.ledger.uploads.length}.a`];
    await this.#run(["resend", meant.key, ...(this.dice.chance(0.5) ? renaming : [])]);
  }

  async #follow(note) {
    const { args, upload, givesUp } = note;
    if (this.dice.chance(0.8)) this.notes = this.notes.filter((other) => other !== note);
    if (givesUp && upload) upload.payment.givenUp = true;
    const [letters, uploads] = [this.pipeline.letters.messages, this.ledger.uploads.length];
    const { isOk } = await this.#run(args);
    this.#count("advised commands");
    if (args[0] === "resend" && isOk && this.ledger.uploads.length === uploads)
      throw new Error("false success: resend");
    if (args[0] !== "dismiss" || !upload) return;
    const cleared = letters.filter((letter) => !this.pipeline.letters.messages.includes(letter));
    // A letter may also name a newer sibling, which has an event and a letter of its own.
    const other = cleared
      .flatMap((letter) => this.#uploadsIn(letter))
      .find((each) => each !== upload && each.key === upload.key);
    if (other) throw new Error(`in silence: dismissing another upload cleared ${other.key} of ${other.time}`);
  }

  async #run(args) {
    const { pipeline, dice } = this;
    // The manual asks for this, since a delivery that is under way cannot be called back.
    if (args[0] === "resend") await this.#rest();
    const [work, uploads] = [pipeline.work, this.ledger.uploads.length];
    const result = await pipeline.command(args, () => dice.chance(0.003) && this.#upload());
    const wasQuiet = pipeline.work === work && this.ledger.uploads.length === uploads;
    this.#count("commands");
    if (/TypeError|unexpected|^error: /m.test(result.text)) throw new Error(`a fault in ${args[0]}`);
    // Nothing is promised about advice that was given without `deliverOnce`, nor does it promise anything.
    const advice = this.stack.function.deliverOnce ? adviceIn(result.text, this.ledger) : [];
    this.notes.push(...advice.filter(({ args, givesUp }) => args[0] !== "doctor" && (!givesUp || dice.chance(0.5))));
    return { ...result, wasQuiet };
  }

  async #checkThatNothingIsSilent() {
    Object.assign(this.pipeline, { outage: undefined, faultRate: 0 });
    await this.#rest();
    // The letters that a killed command held come back.
    vi.advanceTimersByTime(DAY_MS);
    const owed = this.#owed();
    if (owed.length === 0) return;
    const { text } = await this.pipeline.command(["status"]);
    const silent = owed.find(({ key }) => !text.includes(key.replace(/[ab]$/, "")));
    if (silent)
      throw new Error(`in silence: ${silent.key} of ${silent.time} has no output, and status does not list it`);
  }

  /** The uploads in the inbox that have not gone out, that no newer one has overtaken, and that someone still wants. */
  #owed() {
    const { uploads } = this.ledger;
    const inInbox = this.store.objectsIn("inbox").map((object) => this.ledger.uploadIn(object));
    const isOvertakenBy = (upload, other) =>
      other !== upload &&
      ((other.key.slice(0, -1) === upload.key.slice(0, -1) && other.time >= upload.time) ||
        (other.payment === upload.payment && uploads.indexOf(other) > uploads.indexOf(upload)));
    return inInbox
      .filter(({ payment }) => payment.deliveries === 0 && !payment.givenUp)
      .filter((upload) => !uploads.some((other) => isOvertakenBy(upload, other)));
  }

  #uploadsIn({ attributes }) {
    const reads = JSON.parse(attributes.uploads?.StringValue ?? "[]");
    return reads.map(({ key, modifiedMs }) => this.ledger.uploadAt(key, new Date(modifiedMs).toISOString()));
  }

  #rest() {
    return this.pipeline.runUntil(() => this.pipeline.isAtRest);
  }

  #note(text) {
    this.pipeline.trace.push(text);
  }

  #count(what) {
    this.tally[what] = (this.tally[what] ?? 0) + 1;
  }
}
