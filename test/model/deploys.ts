/** Schedules in which the settings change, between events and during them. */
import { vi } from "vitest";
import { fanOutEnv } from "./fan-outs.ts";
import { COMMIT, createSite, Schedule, spoiltBy } from "./schedule.ts";
import { CHOICES, createKeys, deploymentOf } from "./settings.ts";
import { Truth } from "./truth.ts";

const NAMES = ["in/x.a", "in/x.a", "in/x.a", "in/x.b", "in/y.a"];

/** Returns a function that runs the schedule for a seed. `choices` narrows what can be deployed. */
export async function deploySchedules(subject, { fansOut, choices }) {
  const keys = await createKeys();
  const site = await createSite(subject, (id) => keys.secrets[id]);
  return (seed) => new Deploys(seed, site, keys, fansOut && fanOutEnv(site.endpoint), choices).run();
}

class Deploys extends Schedule {
  userActionsLeft = 10;
  /** How things stood when each multipart began, by its id. Whoever completes it may not be who began it. */
  #beginnings = new Map();

  constructor(seed, site, keys, sharedEnv, choices) {
    super(seed, site);
    Object.assign(this, { keys, sharedEnv, truth: new Truth(site.store) });
    this.choices = { ...CHOICES, cipher: Object.keys(keys.ciphers), ...choices };
    vi.setSystemTime(Date.UTC(2026, 0, 1));
    this.#deploy(Object.keys(this.choices));
  }

  async play() {
    await this.runToRest();
    this.#backfill();
    await this.runToRest();
    this.truth.checkReceipts();
    this.truth.checkAllDelivered(this.deployment);
  }

  onMessage(event, isFinal) {
    if (!isFinal) this.events.push(event);
  }

  afterStep() {
    vi.setSystemTime(Date.now() + 1);
  }

  act() {
    if (this.random() < 0.5) vi.setSystemTime(Date.now() + 1000);
    const outputs = this.store.objectsIn("output");
    const isQuiet = !this.workers.some(({ isBusy }) => isBusy) && this.fanOuts.waiting.length === 0;
    const names = Object.keys(this.choices);
    this.choose([
      [this.truth.uploads.length === 0 ? 30 : 3, () => this.#upload()],
      [
        4,
        () => this.#deploy(["cipher", ...names.filter(() => this.random() < 0.3)].slice(this.random() < 0.6 ? 0 : 1)),
      ],
      [2, () => this.#backfill()],
      [outputs.length > 0 ? 2 : 0, () => this.#collect(this.pick(outputs))],
      [outputs.length > 0 && isQuiet ? 1 : 0, () => this.#cutShort(this.pick(outputs))],
    ])();
  }

  #deploy(names) {
    const changes = Object.fromEntries(names.map((name) => [name, this.pick(this.choices[name])]));
    this.settings = { ...this.settings, ...changes };
    this.trace.push(`deploy ${JSON.stringify(this.settings)}`);
    this.deployment = deploymentOf(this.settings, this.keys, this.sharedEnv);
  }

  #upload() {
    const { key, etag, principal, content } = this.truth.upload(this.pick(NAMES), this.pick(this.keys.contents));
    this.trace.push(`${principal} uploads "${content.text}" to ${key} at ${new Date().toISOString()}`);
    this.events.push({ key, upload: { etag, principal, time: new Date().toISOString() } });
  }

  #backfill() {
    this.trace.push("backfill");
    this.events.push(...this.store.objectsIn("inbox").map(({ key }) => ({ key })));
  }

  #collect({ key }) {
    this.trace.push(`collect ${key}`);
    this.store.deleteObject("output", key);
  }

  #cutShort(output) {
    this.trace.push(`cut ${output.key} short`);
    this.truth.cutShort(output);
  }

  async send({ deployment, notes }, call) {
    const [method, path] = call.name.split(" ");
    const [, bucket, key] = /^\/(\w+)\/?(.*)/.exec(path);
    const isWrite = bucket === "output" && COMMIT.test(call.name);
    const doomed = method === "DELETE" && bucket === "inbox" && this.truth.inInbox(key);
    // A multipart upload's metadata comes from the settings with which it began.
    const began = this.#beginnings.get(call.query.uploadId) ?? { deployment, ...this.truth.now() };
    const replaced = isWrite && this.truth.versionAt(key);
    const { status, answer } = await call.send();

    const spoilt = this.truth.uploads[spoiltBy(call, status, this.store)];
    if (spoilt) spoilt.wasSpoilt = true;
    if (/^POST \S+ uploads$/.test(call.name)) this.#beginnings.set(this.store.openMultiparts().at(-1).uploadId, began);
    if (isWrite && status === 200) this.truth.noteWrite(key, began, replaced, deployment);
    if (method === "HEAD" && bucket === "output") notes.seen = this.truth.versionAt(key);
    if (method === "HEAD" && bucket === "inbox") notes.uploadCount = this.truth.uploads.length;
    if (doomed && status === 204) await this.truth.checkRemoval(doomed, deployment, notes);
    return { status, answer };
  }
}
