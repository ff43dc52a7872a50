import { pMapIterable } from "p-map";
import { urlOf } from "../../lib/contract/routing.ts";
import { asOutput, type Output } from "../../lib/provenance/provenance.ts";
import { isOutputOf, type Upload } from "../../lib/provenance/upload-id.ts";
import type { Deployment } from "../stack/deployment.ts";
import { PARALLEL_LOOKS } from "../stack/receipts.ts";
import { asUpload, outputAddress } from "../stack/routes.ts";
import { LeftOut } from "../walk/left-out.ts";
import { look, nameOf, type Question } from "../walk/look.ts";
import { MAX_MISSES } from "../walk/output-listing.ts";
import { type Entry, walk } from "../walk/walk.ts";

type Remembered = Pick<Output, "key" | "provenance">;

/** The outputs that earlier settings named otherwise. They are searched for once, when an upload seems to have none. */
export class EarlierOutputs {
  readonly #question: Question<Deployment>;
  readonly #byUploadName = new Map<string, Remembered[]>();
  #search?: Promise<void>;
  #isComplete = true;

  constructor(question: Question<Deployment>) {
    this.#question = { ...question, leftOut: new LeftOut() };
  }

  async has(upload: Upload): Promise<"yes" | "no" | "none found"> {
    this.#search ??= this.#findAll();
    await this.#search;
    if (this.#byUploadName.get(upload.key)?.some((output) => isOutputOf(upload, output))) return "yes";
    return this.#isComplete && this.#question.leftOut.unsearched.size === 0 ? "no" : "none found";
  }

  async #findAll(): Promise<void> {
    const looks = pMapIterable(walk(this.#question), (entry) => this.#note(entry), { concurrency: PARALLEL_LOOKS });
    let misses = 0;
    for await (const isEarlier of looks) {
      misses = isEarlier ? 0 : misses + 1;
      if (misses < MAX_MISSES) continue;
      this.#isComplete = false;
      return;
    }
  }

  async #note({ upload, output: listed }: Entry): Promise<boolean> {
    const { buckets } = this.#question;
    const object = listed && !upload ? await look(this.#question, listed) : undefined;
    if (object?.error) this.#isComplete = false;
    const output = asOutput(object?.stored);
    const named = object && asUpload(buckets, nameOf(buckets, object));
    if (!output || !named || urlOf(outputAddress(named)) === urlOf(output)) return false;
    const remembered = { key: output.key, provenance: { ...output.provenance, carried: {} } };
    this.#byUploadName.set(named.key, [...(this.#byUploadName.get(named.key) ?? []), remembered]);
    return true;
  }
}
