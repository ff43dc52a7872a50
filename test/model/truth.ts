/** What really happened in a schedule with deploys, and the three promises that are checked against it. */
import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";

const sha256 = (body) => createHash("sha256").update(body).digest("hex");

export class Truth {
  uploads = [];
  /** Each object that has ever been in the output bucket. */
  versions = [];

  constructor(store) {
    this.store = store;
  }

  /** An upload's content type holds its number, which its output then carries. */
  upload(key, content) {
    const number = this.uploads.length;
    const object = this.store.putObject("inbox", key, content.body, `upload/${number}`);
    const { etag, lastModified, contentLength: size } = object;
    this.uploads.push({
      number,
      key,
      content,
      etag,
      size,
      time: lastModified.toISOString(),
      principal: `user${number}`,
    });
    return this.uploads.at(-1);
  }

  inInbox(key) {
    return this.uploads[this.store.peekObject("inbox", key)?.contentType.split("/")[1]];
  }

  versionAt(key) {
    const object = this.store.peekObject("output", key);
    return this.versions.find((version) => version.object === object);
  }

  now() {
    return { receipts: this.#receipts(), versionCount: this.versions.length };
  }

  cutShort({ key, body, contentType, metadata }) {
    const whole = this.versionAt(key);
    const object = this.store.putObject("output", key, body.subarray(0, body.length >> 1), contentType, metadata);
    this.versions.push({ ...whole, object, isCut: true });
  }

  /** `began` is how things stood when the write began. */
  noteWrite(key, began, replaced, { deliverOnce }) {
    const object = this.store.peekObject("output", key);
    const upload = this.uploads[object.metadata["bc-source-type"].split("/")[1]];
    const isOnce = deliverOnce && began.deployment.deliverOnce;
    if (isOnce) this.#checkFirstDelivery(upload, key, began, replaced);
    this.versions.push({ object, upload, replaced, isOnce, deployment: began.deployment });
  }

  /** An output from a deploy without `deliverOnce` has no intent, so it counts only if it had a receipt or was seen. */
  #checkFirstDelivery(upload, key, { receipts, versionCount }, replaced) {
    const earlier = this.versions.filter((version) => version.upload === upload);
    const wasRecorded = receipts.some((receipt) => earlier.some((version) => isAbout(receipt, version)));
    const wasOvertaken = earlier.some(
      (version) => version.object.key === key && this.versions.indexOf(version) >= versionCount,
    );
    if (earlier.some(({ isOnce }) => isOnce) || wasRecorded || wasOvertaken || replaced?.upload === upload)
      throw new Error(`delivered twice: upload ${upload.number}`);
  }

  /** `seen` is the output that the remover last saw, which may have been collected since. */
  async checkRemoval(upload, { cipher, routeOf }, { seen, uploadCount }) {
    const isSameBytesAgain = upload.number >= uploadCount;
    const isSuperseded =
      seen && seen.upload.key !== upload.key && routeOf(seen.upload.key)?.output === routeOf(upload.key).output;
    const { content } = isSuperseded || isSameBytesAgain ? (seen?.upload ?? upload) : upload;
    const expected = seen?.deployment.cipher.says.result === "decrypted" ? Buffer.from(content.text) : content.body;
    const [{ value: opened }] = await Promise.allSettled([seen && cipher.open(seen.object.body)]);
    if (!opened?.equals(expected)) throw new Error(`removed the only good copy: upload ${upload.number}`);
  }

  checkReceipts() {
    for (const receipt of this.#receipts()) {
      const isTrue = receipt.output
        ? this.versions.some(
            (version) =>
              isAbout(receipt, version) &&
              isTrueOf(receipt, version) &&
              this.#isUploader(receipt.source, version.upload),
          )
        : this.#isTrueFailure(receipt);
      if (!isTrue) throw new Error(`untrue receipt: ${JSON.stringify(receipt)}`);
    }
  }

  /** An event does not tell apart two uploads of the same bytes within a second. */
  #isUploader({ principal }, { etag, key, time }) {
    const isAlike = (other) => other.key === key && other.etag === etag && other.time === time;
    return principal === undefined || this.uploads.some((upload) => upload.principal === principal && isAlike(upload));
  }

  #isTrueFailure({ source, cause, mayHaveBeenDelivered }) {
    const meant = this.uploads.filter((upload) =>
      source.time ? isOfUpload(source, upload) : source.key === upload.key,
    );
    if (mayHaveBeenDelivered) {
      return meant.some((upload) => upload.wasSpoilt || this.versions.some((version) => version.upload === upload));
    }
    if (/unsigned/.test(cause)) return meant.some(({ content }) => !content.isSigned);
    return meant.length > 0 && /^(no route takes|replaced by|a worker could not say why)/.test(cause);
  }

  /** Neither a failure nor an earlier upload of the same bytes counts as a delivery. */
  checkAllDelivered({ routeOf, cipher }) {
    const waiting = this.store.objectsIn("inbox").map(({ key }) => this.inInbox(key));
    for (const upload of waiting.filter(({ key }) => routeOf(key))) {
      const hasSibling = waiting.some(
        ({ key }) => key !== upload.key && routeOf(key)?.output === routeOf(upload.key).output,
      );
      const isInDoubt = this.#receipts().some((each) => each.mayHaveBeenDelivered && isOfUpload(each.source, upload));
      if (isInDoubt || hasSibling || (cipher.says.result === "decrypted" && !upload.content.isSigned)) continue;
      // Size and time are all that is known of an upload whose output was written while receipts were off.
      const counts = (version) =>
        version.upload === upload || (!version.deployment.receipts && isOfUpload(upload, version.upload));
      if (!this.versions.some(counts)) throw new Error(`never delivered: upload ${upload.number}`);
    }
  }

  #receipts() {
    return this.store
      .objectsIn("receipts")
      .filter(({ key }) => key.endsWith(".json"))
      .map(({ key, body }) => ({ ...JSON.parse(body), id: /([^/]+)\.json$/.exec(key)[1] }));
  }
}

function isOfUpload({ key, size, time }, upload) {
  return key === upload.key && size === upload.size && time === upload.time;
}

function isAbout({ id, output }, version) {
  return output?.key === version.object.key && id === idOf(version);
}

function idOf({ object: { metadata, lastModified, contentLength } }) {
  return metadata["bc-receipt"] ?? `${lastModified.getTime()}-${contentLength}`;
}

/** Only a confidential output has an ETag that no other can have. */
function isKnownByEtag({ deployment, isCut }) {
  const { cipher, result } = deployment.cipher.says;
  return cipher !== "xor" && result !== "decrypted" && !isCut;
}

/** A field may be left out, unless the receipt is of no use without it. */
function isTrueOf({ id: _id, time, source, ...receipt }, { object, upload, replaced, deployment }) {
  const { says } = deployment.cipher;
  const truth = {
    format: 1,
    ...says,
    route: deployment.routeOf(upload.key).name,
    output: { bucket: "output", key: object.key, size: object.contentLength },
    nameWasFree: !replaced,
    replaces: replaced && (isKnownByEtag(replaced) ? idOf(replaced) : receipt.replaces),
    sha256: sha256(says.result === "decrypted" ? upload.content.body : object.body),
  };
  const fields = new Set([...Object.keys(receipt), "result", "route", "cipher"]);
  return (
    isOfUpload(source, upload) &&
    Date.parse(time) >= object.lastModified.getTime() - 1000 &&
    [...fields].every((field) => isDeepStrictEqual(receipt[field], truth[field]))
  );
}
