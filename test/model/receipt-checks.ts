/** The promises about one name's receipts. */
export class ReceiptChecks {
  constructor(store, history) {
    Object.assign(this, { store, history });
  }

  /** Call this once the function has removed an upload. */
  checkRemoval(upload) {
    if (this.#of(upload).length === 0) throw new Error(`removed with no receipt: ${JSON.stringify(upload)}`);
  }

  checkAtRest() {
    const { uploads, key, isOwed, wasOutputTaken } = this.history;
    const output = this.store.peekObject("output", key);
    if (output && !this.#all().some(({ id }) => id === output.metadata["bc-receipt"])) {
      throw new Error(`no receipt: the output ${key}`);
    }
    if (output && isOwed && this.#of(uploads.at(-1)).length === 0) throw new Error(`no receipt: the newest ${key}`);

    const untrue = this.#all().find((receipt) => !uploads.some((upload) => isOf(receipt, upload)));
    if (untrue) throw new Error(`untrue receipt: ${JSON.stringify(untrue)}`);
    // An output that was collected is delivered again, and so is one that a stale write has replaced.
    const hasRecurred = new Set(uploads.map(({ content }) => content)).size < uploads.length;
    if (wasOutputTaken || hasRecurred) return;
    for (const upload of uploads) {
      const done = this.#of(upload).filter(({ output }) => output);
      if (done.length > 1 && done.length > uploads.filter((each) => isOf(done[0], each)).length) {
        throw new Error(`two receipts: ${JSON.stringify(done)}`);
      }
    }
  }

  #all() {
    return this.store
      .objectsIn("receipts")
      .map(({ key, body }) => ({ ...JSON.parse(body), id: /([^/]+)\.json$/.exec(key)[1] }))
      .filter(({ source }) => source.key.startsWith(this.history.key) && source.time);
  }

  #of(upload) {
    return this.#all().filter((receipt) => isOf(receipt, upload));
  }
}

function isOf({ source }, { name, size, time }) {
  return source.key === name && source.size === size && Date.parse(source.time) === time;
}
