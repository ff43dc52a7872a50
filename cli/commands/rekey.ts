import { type Cipher, isConfidential, isSameKey, PLAINTEXT } from "../../functions/cipher/cipher.ts";
import type { Keyring } from "../../functions/cipher/decryption.ts";
import { NO_KEYS } from "../../functions/cipher/secret-keys.ts";
import { fullLabelOf } from "../../functions/provenance/older-outputs.ts";
import { asOutput, holdsDigest } from "../../functions/provenance/provenance.ts";
import { encryptionOf } from "../deployment/current-keys.ts";
import { findOutputs, type OperatorOptions, type OutputPlace, uploadClientFor } from "../deployment/deployment.ts";
import { readersFor } from "../deployment/downloading.ts";
import { hashKeyOf } from "../deployment/hash-key.ts";
import { listEitherWay } from "../deployment/listing.ts";
import { rekeyOutput } from "../deployment/rekeying.ts";
import { type DeployedRoute, outputAddress } from "../deployment/routes.ts";
import { chooseEncryption, cipherFor, type KeyOptions, loadKeyring, namesAKey } from "../files/keys.ts";
import { totalSize } from "../files/walk.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { interrupted, onInterruptSay } from "../terminal/interrupt.ts";
import { withProgress } from "../terminal/progress.ts";
import { countOf, print, say, warn } from "../terminal/terminal.ts";
import { forEachObject, memoryToDownload } from "./each.ts";

export interface RekeyOptions extends OperatorOptions, KeyOptions {
  readonly dryRun?: boolean;
}

export async function rekey(asked: string, options: RekeyOptions): Promise<void> {
  const { dryRun = false } = options;
  const keyring = await loadKeyring(options);
  const [place, prefix] = await findOutputs(asked, options);
  const given = await cipherInFlags(place, keyring, options);
  const entries = await listEitherWay(place, prefix);
  const ciphers = new Map<DeployedRoute, Cipher | undefined>();
  for (const route of new Set(entries.map((entry) => entry.route))) {
    ciphers.set(route, given ?? (await encryptionOf(place, route)));
  }
  const shared = { place, uploadS3: await uploadClientFor(place.connection, options), hashKey: await hashKeyOf(place) };
  const readerOf = readersFor(place, keyring);

  const counts = { rekeyed: 0, current: 0, skipped: 0, oldVersionsKept: 0 };
  onInterruptSay("each output is whole, under its old keys or its new ones; run this again to go on");
  await withProgress("rekeying", dryRun ? 0 : totalSize(entries), (meter) =>
    forEachObject(
      entries,
      (entry) => 2 * memoryToDownload(entry),
      async (entry) => {
        const [reader, cipher] = [readerOf(entry.route), ciphers.get(entry.route)];
        const output = cipher && asOutput(await reader.find(outputAddress(entry)));
        const label = output && (await fullLabelOf(place.s3, output, interrupted));
        // A decrypted output is meant to be plain, unless its own route now says otherwise.
        if (!cipher || !output || !label || (label.cipher === PLAINTEXT.cipher && given)) return void counts.skipped++;
        if (
          isSameKey(label, (await cipher.target()).label) &&
          !(cipher.isConfidential && holdsDigest(output.provenance))
        ) {
          return void counts.current++;
        }
        if (isConfidential(label) && !cipher.isConfidential) {
          throw new Error("it is really encrypted, and is not brought down to XOR");
        }

        if (!dryRun && (await rekeyOutput({ ...shared, reader, cipher, meter }, entry, output))) {
          counts.oldVersionsKept++;
        }
        counts.rekeyed++;
        say(`${dryRun ? "would rekey" : "rekeyed"} ${entry.outputKey}`);
      },
    ),
  );

  const { rekeyed, current, skipped, oldVersionsKept } = counts;
  const failed = entries.length - rekeyed - current - skipped;
  const others = [skipped > 0 && `${skipped} plain or not ours`, failed > 0 && `${failed} failed`].filter(Boolean);
  const summary = [
    `${countOf(rekeyed, "output")} ${dryRun ? "to rekey" : "rekeyed"}`,
    `${current} already current`,
    ...others,
  ];
  await print(options.json ? JSON.stringify({ ...counts, failed, dryRun }) : summary.join(", "));
  if (oldVersionsKept > 0) {
    warn(
      `the bucket is versioned, so it still holds the old ciphertext of ${countOf(oldVersionsKept, "output")}; delete those old versions, or let them expire`,
    );
  }
  if (failed > 0) throw new AlreadyReported();
}

/** Private keys are for opening. They stand for the new keys too only if there is neither a stack nor a recipient. */
async function cipherInFlags(place: OutputPlace, keyring: Keyring, options: RekeyOptions): Promise<Cipher | undefined> {
  const hasRecipients = (options.recipient ?? options.recipientsFile ?? options.kmsKey) !== undefined;
  if (!hasRecipients && place.outputs) {
    if (options.sign ?? options.armor ?? options.limit) {
      throw new UsageError("--sign, --armor and --limit go with new keys, and this takes the stack's");
    }
    return undefined;
  }
  if (!namesAKey(options)) throw new UsageError("without a stack, name the new keys with -r, -R or --kms-key");
  return cipherFor(await chooseEncryption(options, hasRecipients ? NO_KEYS : keyring), place.connection);
}
