/** Carries out one step of the `rekey` plan. */

import { CipherError, MissingKeyError } from "../../lib/cipher/cipher.ts";
import type { Keyring } from "../../lib/cipher/decryption.ts";
import { discard } from "../../lib/cipher/streams.ts";
import { asOutput, type Output } from "../../lib/provenance/provenance.ts";
import type { OutputReader } from "../reader/output-reader.ts";
import { type Readers, readersFor } from "../readers.ts";
import { nameOf } from "../walk/inspect.ts";
import { isGuarded, type RekeyStep, whyGuarded } from "./plan.ts";
import { recordIfMissing } from "./receipt.ts";
import { type Rekeying, rekeyOutput } from "./rewrite.ts";

type Taken = Extract<RekeyStep, { keys: unknown }>;

export type StepResult =
  | { readonly result: "rekeyed"; readonly isOldVersionKept: boolean }
  /** `unsure` is under the current keys, with a signer or a subkey that is not known. */
  | { readonly result: "current" | "unsure" };

interface RekeyRun extends Omit<Rekeying, "reader" | "keys"> {
  readonly keyring: Keyring;
  readonly readerOf: Readers;
  readonly isDryRun?: boolean;
}

export async function takeStep(run: RekeyRun, step: Taken): Promise<StepResult> {
  try {
    return await take(run, step, asOutput(step.object.stored) as Output);
  } catch (error) {
    if (!(error instanceof MissingKeyError) || !run.buckets.outputs) throw error;
    const { suggest, explain } = run.buckets;
    // Under `deliverOnce` a resend could pay twice, and a forgotten -i is the likelier cause.
    const hasPrivateKey = run.keyring.identities.length + run.keyring.pgpKeys.length > 0;
    if (step.route.deliverOnce && !hasPrivateKey) throw new Error(`it cannot be decrypted: ${explain(error)}`);
    const uploaded = asOutput(step.object.stored)?.provenance.upload.time;
    const resend = suggest("resend", nameOf(run.buckets, step.object), { uploaded });
    const unlessFetched = step.route.deliverOnce ? " and the partner has not fetched it" : "";
    throw new Error(
      `it cannot be decrypted: ${explain(error)}; if its upload is kept${unlessFetched}, ${resend} delivers it under the current keys`,
    );
  }
}

async function take(run: RekeyRun, step: Taken, output: Output): Promise<StepResult> {
  const { buckets, isDryRun, isHeaderOnly } = run;
  const { object, route, keys } = step;
  const reader = run.readerOf(route);
  const answer = await isUpToDate(run, step, output);
  if (answer !== "no") {
    if (!isDryRun) await recordIfMissing(buckets, reader, output, object, keys);
    return { result: answer === "yes" ? "current" : "unsure" };
  }

  if (isGuarded(route, buckets)) throw new Error(whyGuarded(buckets, object, route));
  if (isHeaderOnly && step.action === "keep") throw new Error("it needs a new signature; leave out --header-only");
  if (object.label?.pgp?.signer && !keys.signingKey) buckets.warn(`${object.key} will no longer be signed`);
  if (isDryRun) await tryToOpen(reader, output);
  const isOldVersionKept = !isDryRun && (await rekeyOutput({ ...run, reader, keys }, { ...object, route }, output));
  return { result: "rekeyed", isOldVersionKept };
}

/** Whether an output needs no rekey. An older OpenPGP output shows its signer only when it is decrypted. */
async function isUpToDate(
  { buckets, keyring }: RekeyRun,
  { action, object, route, keys }: Taken,
  output: Output,
): Promise<"yes" | "no" | "unknown"> {
  if (action === "rekey") return "no";
  if (object.label?.cipher === "pgp" && !object.label.pgp) return "unknown";
  if (!object.isSignerUnknown || !keys.signingKey) return "yes";
  const checkingReaderOf = readersFor(buckets, { ...keyring, pgpSigners: [keys.signingKey.toPublic()] });
  try {
    await discard(await checkingReaderOf(route).plaintext(output));
    return "yes";
  } catch (error) {
    if (!(error instanceof CipherError)) throw error;
    return error instanceof MissingKeyError ? "unknown" : "no";
  }
}

/** Decrypts the first bytes, to prove that we have the key. */
async function tryToOpen(reader: OutputReader, output: Output): Promise<void> {
  for await (const _piece of await reader.plaintext(output)) return;
}
