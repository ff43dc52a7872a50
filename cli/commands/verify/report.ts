import type { Finding } from "../../../client/verify/finding.ts";
import { Spool } from "../../../client/walk/spool.ts";
import { countOf } from "../../../lib/contract/text.ts";
import { withoutZeros } from "../../terminal/counts.ts";
import { suggest } from "../../terminal/invocation.ts";
import { JsonList } from "../../terminal/json-list.ts";
import { print, say, warn } from "../../terminal/terminal.ts";

const QUICK_NOTE =
  "From listings alone: no content, metadata, key or receipt was checked, and outputs under earlier names were not searched for.";

/** Prints each problem as it is found, and counts the rest. */
export class Report {
  readonly #isJson: boolean;
  readonly #isQuick: boolean;
  readonly #problems = new JsonList("problems");
  readonly #tally = new Map<string | undefined, number>();
  readonly #withDigests = new Spool<string>();
  #findingCount = 0;
  #problemCount = 0;
  #nowXorCount = 0;

  constructor({ json = false, quick = false }) {
    this.#isJson = json;
    this.#isQuick = quick;
  }

  get isEmpty(): boolean {
    return this.#findingCount === 0;
  }

  get hasProblems(): boolean {
    return this.#problemCount > 0;
  }

  during<T>(task: Promise<T>): Promise<T> {
    return this.#problems.during(task);
  }

  async add({ key, route, state, cause, class: kind, givesDigestAway, isRouteNowXor }: Finding): Promise<void> {
    this.#findingCount++;
    if (isRouteNowXor) this.#nowXorCount++;
    for (const name of [state, kind]) this.#tally.set(name, this.#countOf(name) + 1);
    if (givesDigestAway && this.#isJson) this.#withDigests.add(key);
    else if (givesDigestAway)
      warn(`${key}: its metadata holds a digest of the plaintext; ${suggest("rekey", key)} removes it`);
    if (cause === undefined) return;
    this.#problemCount++;
    await (this.#isJson
      ? this.#problems.add({ key, route, state, cause })
      : print(`${state.padEnd(10)} ${key}: ${cause}`));
  }

  async end(leftOut: object): Promise<void> {
    const counts = {
      checksumOnly: this.#countOf("checksum only"),
      unchecked: this.#countOf("unchecked"),
      archived: this.#countOf("archived"),
      collected: this.#countOf("collected"),
      dismissed: this.#countOf("dismissed"),
      resent: this.#countOf("resent"),
      formerKeys: this.#countOf("former keys"),
      unclaimed: this.#countOf("unclaimed"),
      routeNowXor: this.#nowXorCount,
    };
    const checked = this.#findingCount - counts.unchecked;
    if (this.#isJson) {
      if (this.#withDigests.length > 0) await this.#problems.append("withDigests", this.#withDigests);
      const rest = { ...withoutZeros(counts), ...leftOut, quick: this.#isQuick || undefined };
      await this.#problems.end({ checked, checksumOnly: counts.checksumOnly, ...rest });
    } else {
      const unchecked = counts.unchecked > 0 ? `, ${counts.unchecked} unchecked` : "";
      await print(`${countOf(checked, "object")} checked, ${countOf(this.#problemCount, "problem")}${unchecked}`);
      const notes = notesFor(this.#isQuick);
      // `rekey` refuses to go down to XOR, so it is not advised for those.
      const formerKeys = counts.formerKeys - counts.routeNowXor;
      for (const [name, count] of Object.entries(withoutZeros({ ...counts, formerKeys })))
        say(`${count} ${notes[name]}`);
    }
    if (this.#isQuick) say(QUICK_NOTE);
  }

  #countOf(name: Finding["state"] | Finding["class"]): number {
    return this.#tally.get(name) ?? 0;
  }
}

function notesFor(isQuick: boolean): Readonly<Record<string, string>> {
  return {
    checksumOnly: "checked by CRC32 alone; give the key with -i or --key-file to decrypt too.",
    unchecked: isQuick
      ? "with no output now, under deliverOnce; only the receipts can tell whether they were collected."
      : "could not be checked: there is no CRC32, and no key or upload to check with.",
    archived: "archived, so only the metadata was checked.",
    collected: "delivered once, and since collected.",
    dismissed: "failed or possibly delivered, and dismissed since.",
    resent: "resent under another name.",
    formerKeys: `under former keys; ${suggest("rekey")} re-encrypts them to the current keys.`,
    routeNowXor:
      "under a real cipher, on a route that now uses XOR. New uploads are only obfuscated. If a deploy dropped the cipher by mistake, put it in cdk.json and deploy again.",
    unclaimed: `from a route that is gone, or that is not known; ${suggest("rekey", undefined, { "dry-run": true })} names them.`,
  };
}
