/** Schedules under `deliverOnce`, with a partner who collects, outages, hidden uploads and someone who runs `retry`. */
import { vi } from "vitest";
import { KEY_TEXT } from "../support/data.ts";
import { completeButStayOpen } from "../support/half-completed.ts";
import { fanOutEnv } from "./fan-outs.ts";
import { COMMIT, createSite, Schedule, spoiltBy } from "./schedule.ts";

const MAX_TRIES = 8;
const CONTENTS = ["AAAAAAAA", "AAAAAAAA", "BBBBBBBB"];

/** The requests that each outage refuses. */
const OUTAGES = { receipts: /^PUT \/receipts/, index: /^\w+ \/index/, topic: /^POST \/$/ };

/** Returns a function that runs the schedule for a seed. `tally` counts what the schedules came to. */
export async function onceSchedules(
  subject,
  { fansOut, removeSource = false, uniqueNames = false, siblings, tally = {} },
) {
  const site = await createSite(subject, () => KEY_TEXT);
  const env = {
    OUTPUT_BUCKET: "output",
    XOR_KEY_SECRET_ID: "key",
    SOURCE_HASH_SECRET_ID: "key",
    RECEIPT_BUCKET: "receipts",
    INTENT_BUCKET: "index",
    RESULT_TOPIC_ARN: "arn:aws:sns:us-east-1:000000000000:results",
    DEAD_LETTER_QUEUE_URL: site.endpoint,
    DELIVER_ONCE: "true",
    REMOVE_SOURCE: String(removeSource),
    UNIQUE_NAMES: String(uniqueNames),
    ...(siblings && { INBOX_SUFFIXES: ".a,.b", STRIP_SUFFIX: "true" }),
    ...(fansOut && fanOutEnv(site.endpoint)),
  };
  const names = siblings ? ["pay.a", "pay.b"] : ["pay"];
  return (seed) => new Once(seed, site, { env }, { names, uniqueNames, tally }).run();
}

class Once extends Schedule {
  userActionsLeft = 8;
  /** Each has its `deliveries`, and says if it `isHidden`, `wasExpired`, `wasUnclear` or `wasDoubted`. */
  uploads = [];
  deadLetters = [];
  notices = [];
  outage;

  constructor(seed, site, deployment, settings) {
    super(seed, site, deployment);
    Object.assign(this, settings);
    vi.setSystemTime(Date.UTC(2026, 0, 1));
    // Some partners collect each file the moment that it appears.
    this.haste = this.pick([0, 0.5, 1]);
  }

  async play() {
    await this.runToRest();
    for (const upload of this.#waiting()) {
      const isListed = upload.wasDoubted || this.deadLetters.some(({ key }) => this.names.includes(key));
      if (!isListed) throw new Error(`in silence: upload ${upload.number} has no output and no dead letter`);
    }

    this.outage = undefined;
    for (const upload of this.uploads) upload.isHidden = false;
    // A worker that is killed on every try makes a dead letter too, so one retry may not be enough.
    for (let round = 0; round < 3; round++) {
      this.#retry();
      await this.runToRest();
    }
    this.#checkAtRest();
  }

  #checkAtRest() {
    const receipts = this.store.objectsIn("receipts").map(({ body }) => JSON.parse(body));
    for (const upload of this.uploads) {
      const { number, deliveries, wasDoubted, wasExpired, wasUnclear } = upload;
      const isIts = ({ source }) => source.key === upload.key && source.time === upload.time;
      const hasReceipt = receipts.some((receipt) => receipt.output && isIts(receipt));
      const hasDoubt = receipts.some((receipt) => receipt.mayHaveBeenDelivered && isIts(receipt));
      if (hasReceipt && deliveries === 0) throw new Error(`untrue receipt: upload ${number}`);
      if ((hasDoubt || wasDoubted) && deliveries === 0 && !wasExpired && !wasUnclear)
        throw new Error(`false doubt: upload ${number}`);
      const isKnown = (hasReceipt || (hasDoubt && wasDoubted)) && this.notices.some(isIts);
      if (deliveries > 0 && !isKnown) throw new Error(`in silence: the delivery of upload ${number}`);
      this.#count(hasDoubt && !hasReceipt ? "in doubt" : deliveries > 0 ? "delivered" : "not delivered");
    }
    for (const { number, wasDoubted } of this.#waiting()) {
      const isNameTaken = this.uploads.some((other) => other.deliveries > 0 || other.wasDoubted);
      if (!wasDoubted && !(this.uniqueNames && isNameTaken)) throw new Error(`never delivered: upload ${number}`);
    }
  }

  #count(what) {
    this.tally[what] = (this.tally[what] ?? 0) + 1;
  }

  /** The newest upload in the inbox, unless it has been delivered. */
  #waiting() {
    const newest = this.uploads.findLast((upload) => this.#inInbox(upload.key) === upload);
    return newest && newest === this.uploads.at(-1) && newest.deliveries === 0 ? [newest] : [];
  }

  #inInbox(key) {
    return this.#numbered(this.store.peekObject("inbox", key)?.contentType);
  }

  /** An upload's content type holds its number, which its output then carries. */
  #numbered(contentType) {
    return this.uploads[contentType?.split("/")[1]];
  }

  onMessage(event, letter) {
    const [read] = JSON.parse(letter?.uploads?.StringValue ?? "[]");
    if (read?.mayHaveBeenDelivered) {
      const upload = this.#uploadOf(read);
      upload.wasDoubted = true;
      upload.wasUnclear ||= upload.isUnclear;
    }
    const tries = (event.tries ?? 0) + 1;
    if (letter || tries === MAX_TRIES) this.deadLetters.push(event);
    else this.events.push({ ...event, tries });
  }

  afterStep() {
    vi.setSystemTime(Date.now() + 1);
  }

  moves() {
    const hidden = this.uploads.filter(({ isHidden }) => isHidden);
    return [...super.moves(), ...hidden.map((upload) => [1, () => Object.assign(upload, { isHidden: false })])];
  }

  act() {
    const [output] = this.store.objectsIn("output");
    const isQuiet = !this.workers.some(({ isBusy }) => isBusy) && this.fanOuts.waiting.length === 0;
    this.choose([
      [this.uploads.length === 0 ? 30 : 3, () => this.#upload()],
      [2, () => this.#changeOutage()],
      [2, () => this.#backfill()],
      [this.deadLetters.length > 0 ? 3 : 0, () => this.#retry()],
      [output ? 3 : 0, () => this.#collect()],
      [0.5, () => this.#delete()],
      [isQuiet && this.store.openMultiparts().length > 0 ? 2 : 0, () => this.#expire()],
    ])();
  }

  #upload() {
    vi.setSystemTime(Date.now() + 1000);
    const [key, number, isHidden] = [this.pick(this.names), this.uploads.length, this.random() < 0.2];
    const { lastModified } = this.store.putObject("inbox", key, Buffer.from(this.pick(CONTENTS)), `upload/${number}`);
    this.uploads.push({ number, key, isHidden, time: lastModified.toISOString(), deliveries: 0 });
    this.trace.push(`upload ${number} to ${key}${isHidden ? ", which S3 hides" : ""}`);
    // Only a versioned bucket hides an upload, and its events name a version.
    this.events.push({ key, upload: isHidden ? { version: `v${number}`, time: new Date().toISOString() } : {} });
  }

  #changeOutage() {
    this.outage = this.outage ? undefined : { what: this.pick(Object.keys(OUTAGES)), status: this.pick([403, 503]) };
    this.trace.push(`outage: ${JSON.stringify(this.outage)}`);
  }

  #backfill() {
    this.trace.push("backfill");
    this.events.push(...this.store.objectsIn("inbox").map(({ key }) => ({ key })));
  }

  /** It sends even what may have been delivered, as version 0.4's does. */
  #retry() {
    this.trace.push("retry");
    this.events.push(...this.deadLetters.splice(0).map(({ key, upload }) => ({ key, upload })));
  }

  #collect() {
    this.trace.push("collect");
    this.store.deleteObject("output", "pay");
  }

  #delete() {
    this.trace.push("delete the uploads");
    for (const name of this.names) this.store.deleteObject("inbox", name);
  }

  #expire() {
    this.trace.push("the lifecycle rule aborts what is open");
    for (const { uploadId, metadata } of this.store.openMultiparts()) {
      this.#numbered(metadata["bc-source-type"]).wasExpired = true;
      this.store.abortMultipartUpload(uploadId);
    }
  }

  async send(_worker, call) {
    if (this.outage && OUTAGES[this.outage.what].test(call.name)) return call.respond(this.outage.status);
    const looked = /^(?:HEAD|GET) \/inbox\/(\S+)/.exec(call.name)?.[1];
    if (looked && this.#inInbox(looked)?.isHidden) return call.respond(404);
    if (looked && !this.#inInbox(looked)) return call.respond(404, "", { "x-amz-delete-marker": "true" });
    if (OUTAGES.topic.test(call.name)) {
      this.notices.push(JSON.parse(new URLSearchParams(call.body).get("Message")));
      if (this.random() < this.haste) this.#collect();
      return call.respond(200, "<PublishResponse><PublishResult/></PublishResponse>");
    }
    const isCommit = COMMIT.test(call.name) && call.name.includes(" /output");
    const failsHalfway = isCommit && call.query.uploadId && this.random() < 0.1;
    const sent = await (failsHalfway ? completeButStayOpen(this.store, call.query.uploadId, call.send) : call.send());
    this.#noteWhatIsUnclear(call, sent.status);
    if (!isCommit || sent.status !== 200) return sent;
    this.#noteDelivery();
    return failsHalfway ? call.respond(500, "<Error><Code>InternalError</Code></Error>") : sent;
  }

  /** Between the spoiling of a multipart and the withdrawal of its intent, another worker cannot know its outcome. */
  #noteWhatIsUnclear(call, status) {
    const spoilt = this.uploads[spoiltBy(call, status, this.store)];
    if (spoilt) spoilt.isUnclear = true;
    const intent = call.name.startsWith("PUT /index/_intents") && status === 200 && JSON.parse(call.body);
    if (intent?.state === "withdrawn") this.#uploadOf(intent.source).isUnclear = false;
  }

  #uploadOf({ key, modifiedMs }) {
    return this.uploads.find((upload) => upload.key === key && Date.parse(upload.time) === modifiedMs);
  }

  #noteDelivery() {
    const upload = this.#numbered(this.store.peekObject("output", "pay").metadata["bc-source-type"]);
    if (++upload.deliveries > 1) throw new Error(`delivered twice: upload ${upload.number}`);
    const delivered = this.uploads.filter(({ deliveries }) => deliveries > 0);
    if (this.uniqueNames && delivered.length > 1) throw new Error(`name delivered twice: ${upload.key}`);
    if (this.random() < this.haste) this.#collect();
  }
}
