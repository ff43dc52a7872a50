/** What has been uploaded to one name, and what its output may therefore be. */
export class History {
  uploads = [];
  /** False once the newest upload is gone through no fault of ours, so that no final output is owed. */
  isOwed = false;
  /** A multipart upload that has begun and not ended. */
  open;
  wasOutputTaken = false;
  /** The oldest upload that the output can be of. */
  #floor = 0;
  #shown;

  /** `names` are those in the inbox that have this output. */
  constructor(store, key, names, codec) {
    Object.assign(this, { store, key, names, codec });
  }

  upload(name, content, contentType) {
    this.#record(this.store.putObject("inbox", name, this.codec.toSource(content), contentType), content);
  }

  beginUpload(name, content, contentType) {
    const id = this.store.createMultipartUpload("inbox", name, contentType);
    const { etag } = this.store.uploadPart(id, 1, this.codec.toSource(content));
    this.open = { id, etag, content };
  }

  endUpload(isAbandoned) {
    const { id, etag, content, isExcused } = this.open;
    this.open = undefined;
    const { wasDeleted } = this.store.notesOn(this.store.getMultipartUpload(id));
    if (isAbandoned || (wasDeleted && isExcused)) return this.store.abortMultipartUpload(id);
    if (wasDeleted) throw new Error(`lost upload: "${content}" to ${this.key}`);
    this.#record(this.store.completeMultipartUpload(id, [{ partNumber: 1, etag }]), content);
  }

  #record({ key: name, contentType, contentLength: size, lastModified }, content) {
    this.uploads.push({ content, contentType, name, size, time: lastModified.getTime() });
    this.isOwed = true;
  }

  delete() {
    if (!this.#isInInbox()) return;
    this.isOwed = false;
    if (this.open) this.open.isExcused = true;
    for (const name of this.names) this.store.deleteObject("inbox", name);
  }

  #isInInbox() {
    return this.names.some((name) => this.store.peekObject("inbox", name));
  }

  /** A consumer collects the output. */
  takeOutput() {
    this.wasOutputTaken ||= this.read() !== undefined;
    this.store.deleteObject("output", this.key);
  }

  /**
   * The two documented limits of removal. The very same bytes, uploaded between a worker's check and its delete,
   * are deleted too. A multipart upload that begins between its listing and its delete may be discarded.
   * Returns the upload that was removed, unless the first limit excuses that.
   */
  noteRemoval(name, { lastCheck, lastListing, lastSiblings }) {
    const index = this.uploads.findLastIndex((upload) => upload.name === name);
    const upload = this.uploads[index];
    const isUnseen =
      (index >= lastCheck.count && upload.content === lastCheck.content) || index >= (lastSiblings ?? Infinity);
    if (isUnseen && upload === this.uploads.at(-1)) this.isOwed = false;
    if (this.open && lastListing.open !== this.open) this.open.isExcused = true;
    return isUnseen ? undefined : upload;
  }

  /** What a reader would get now. */
  read() {
    const output = this.store.peekObject("output", this.key);
    return output && { content: this.codec.fromOutput(output.body), contentType: output.metadata["bc-source-type"] };
  }

  checkNow() {
    const output = this.read();
    if (!output) return;
    const isOutput = ({ content, contentType }) => content === output.content && contentType === output.contentType;
    if (!this.uploads.some(isOutput)) throw new Error(`wrong output: ${this.key} is ${JSON.stringify(output)}`);

    const index = this.uploads.findIndex(({ content }, at) => at >= this.#floor && content === output.content);
    // A stale write can pass its condition only if the output was taken, or its ETag has come round again.
    const hasRecurred = this.uploads.filter(({ content }) => content === this.#shown).length > 1;
    if (index < 0 && !hasRecurred && !this.wasOutputTaken) {
      throw new Error(`stepped back: ${this.key} went from "${this.#shown}" to "${output.content}"`);
    }
    this.#floor = Math.max(index, 0);
    this.#shown = output.content;
  }

  checkAtRest(removeSource) {
    if (removeSource && this.#isInInbox()) throw new Error(`not removed: ${this.key}`);
    if (this.wasOutputTaken && !this.read()) return;
    const [output, newest] = [this.read(), this.uploads.at(-1)].map((each) =>
      JSON.stringify(each, ["content", "contentType"]),
    );
    if (this.isOwed && output !== newest) throw new Error(`not the newest: ${this.key} is ${output}, not ${newest}`);
  }
}
