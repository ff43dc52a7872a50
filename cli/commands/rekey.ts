import type { Encryption } from "../../client/encryption.ts";
import { UsageError } from "../../client/errors.ts";
import { rekey as rekeyOutputs } from "../../client/rekey/rekey.ts";
import type { OutputBuckets } from "../../client/stack/deployment.ts";
import { NOT_KEPT } from "../../client/upload/kept-headers.ts";
import { LeftOut } from "../../client/walk/left-out.ts";
import type { Shard } from "../../client/walk/shard.ts";
import { NO_KEYS } from "../../lib/cipher/secret-keys.ts";
import { countOf } from "../../lib/contract/text.ts";
import { findOutputs, type OperatorOptions } from "../deployment.ts";
import { chooseEncryption, type KeyOptions, loadKeyring } from "../files/keys.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { withObjectCount } from "../terminal/progress.ts";
import { complain, print, say, warn } from "../terminal/terminal.ts";
import { bookmarkAt, reportLeftOut, sayNothingMatches } from "../terminal/walk-notes.ts";

export interface RekeyOptions extends OperatorOptions, KeyOptions {
  readonly dryRun?: boolean;
  readonly headerOnly?: boolean;
  readonly shard?: Shard;
  readonly startAfter?: string;
}

export async function rekey(asked: string, options: RekeyOptions): Promise<void> {
  const { dryRun: isDryRun, headerOnly: isHeaderOnly } = options;
  onInterruptSay("each output is whole, under its old keys or its new ones");
  const keyring = await loadKeyring(options);
  const [buckets, text] = await findOutputs(asked, options);
  const leftOut = new LeftOut();
  const terms = {
    keyring,
    newKeys: await keysInFlags(buckets, options),
    isDryRun,
    isHeaderOnly,
    leftOut,
    shard: options.shard,
    bookmark: bookmarkAt(options.startAfter),
  };
  const totals: Totals = { rekeyed: 0, current: 0, oldVersionsKept: 0, unsure: 0, skipped: 0, left: 0, failed: 0 };

  await withObjectCount(isDryRun ? "planning" : "rekeying", async ({ meter, count }) => {
    for await (const done of rekeyOutputs(buckets, text, { ...terms, meter })) {
      if (done.result === "planned") {
        count("planning");
        continue;
      }
      totals[done.result]++;
      if ("why" in done) complain(`${done.key}: ${done.why}`);
      if (done.result === "rekeyed") {
        say(
          `${isDryRun ? "would rekey" : "rekeyed"} ${done.key}${done.route?.name ? ` for route ${done.route.name}` : ""}`,
        );
        if (done.isOldVersionKept) totals.oldVersionsKept++;
      }
      count();
    }
  });
  if (Object.values(totals).every((count) => count === 0)) sayNothingMatches(text, options.shard);
  await report(totals, reportLeftOut(leftOut), options);
}

/** `-i` only decrypts. With no stack and no recipients, the first line of the XOR key file is the new key. */
async function keysInFlags(buckets: OutputBuckets, options: KeyOptions): Promise<Encryption | undefined> {
  if (options.recipient ?? options.recipientsFile ?? options.kmsKey) return chooseEncryption(options, NO_KEYS);
  if (buckets.outputs) {
    if (options.sign ?? options.armor ?? options.limit) {
      throw new UsageError(
        "--sign, --armor and --limit apply only when you name the new keys; this run uses the stack's",
      );
    }
    return undefined;
  }
  const { xorKeys } = await loadKeyring({ ...options, identity: undefined });
  if (xorKeys.length > 0) return chooseEncryption(options, { ...NO_KEYS, xorKeys });
  throw new UsageError("without a stack, name the new keys with -r, -R or --kms-key; -i only decrypts");
}

type Totals = Record<"rekeyed" | "current" | "oldVersionsKept" | "unsure" | "skipped" | "left" | "failed", number>;

async function report(totals: Totals, leftOut: object, options: RekeyOptions): Promise<void> {
  const { dryRun = false, headerOnly, json } = options;
  const { rekeyed, current, oldVersionsKept, unsure, skipped, left, failed } = totals;
  if (json) {
    const always = { rekeyed, current, oldVersionsKept, skipped, failed, dryRun };
    await print(JSON.stringify({ ...always, ...withoutZeros({ left, unsure }), ...leftOut }));
  } else {
    const done = `${countOf(rekeyed, "output")} ${dryRun ? "to rekey" : "rekeyed"}`;
    const rest = phrasesOf({
      "plain or not ours": skipped,
      "under the current keys with an unknown signer or subkey": unsure,
      left,
      failed,
    });
    await print([done, `${current} already current`, ...rest].join(", "));
  }
  if (rekeyed > 0) say(NOT_KEPT);
  if (headerOnly && rekeyed > 0) {
    say("The bodies were not read or checked, and keep their file keys. After a leak, rekey without --header-only.");
  }
  if (oldVersionsKept > 0) {
    warn(
      `the bucket is versioned, so it still holds the old ciphertext of ${countOf(oldVersionsKept, "output")}; delete those old versions, or let them expire`,
    );
  }
  if (failed + left > 0) throw new AlreadyReported();
}
