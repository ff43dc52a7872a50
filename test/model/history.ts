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

  constructor(store, key, codec) {
    Object.assign(this, { store, key, codec });
  }

  upload(content, contentType) {
    this.uploads.push({ content, contentType });
    this.isOwed = true;
    this.store.putObject("inbox", this.key, this.codec.toSource(content), contentType);
  }

  beginUpload(content, contentType) {
    const id = this.store.createMultipartUpload("inbox", this.key, contentType);
    const { etag } = this.store.uploadPart(id, 1, this.codec.toSource(content));
    this.open = { id, etag, content, contentType };
  }

  endUpload(isAbandoned) {
    const { id, etag, content, contentType, isExcused } = this.open;
    this.open = undefined;
    const { wasDeleted } = this.store.notesOn(this.store.getMultipartUpload(id));
    if (isAbandoned || (wasDeleted && isExcused)) return this.store.abortMultipartUpload(id);
    if (wasDeleted) throw new Error(`lost upload: "${content}" to ${this.key}`);
    this.store.completeMultipartUpload(id, [{ partNumber: 1, etag }]);
    this.uploads.push({ content, contentType });
    this.isOwed = true;
  }

  delete() {
    if (!this.store.peekObject("inbox", this.key)) return;
    this.isOwed = false;
    if (this.open) this.open.isExcused = true;
    this.store.deleteObject("inbox", this.key);
  }

  /** A consumer collects the output. */
  takeOutput() {
    this.wasOutputTaken ||= this.read() !== undefined;
    this.store.deleteObject("output", this.key);
  }

  /**
   * The two documented limits of removal. The very same bytes, uploaded between a worker's check and its delete,
   * are deleted too. A multipart upload that begins between its listing and its delete may be discarded.
   */
  noteRemoval(lastCheck, lastListing) {
    if (this.uploads.length > lastCheck.count && this.uploads.at(-1).content === lastCheck.content) this.isOwed = false;
    if (this.open && lastListing.open !== this.open) this.open.isExcused = true;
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
    if (removeSource && this.store.peekObject("inbox", this.key)) throw new Error(`not removed: ${this.key}`);
    if (this.wasOutputTaken && !this.read()) return;
    const [output, newest] = [JSON.stringify(this.read()), JSON.stringify(this.uploads.at(-1))];
    if (this.isOwed && output !== newest) throw new Error(`not the newest: ${this.key} is ${output}, not ${newest}`);
  }
}
