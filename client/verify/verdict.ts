/** Decides what `verify` reports, from the facts about one name. It makes no requests. */
import type { Receipt } from "../../lib/contract/receipt.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import type { Caller } from "../caller.ts";
import { outputAddress } from "../stack/routes.ts";
import { afterAsking, resending, whyInDoubt } from "../status/advice.ts";
import type { Status } from "../status/decide.ts";
import type { Entry } from "../walk/walk.ts";
import { type Contents, differsFromReceipt } from "./contents.ts";
import type { Finding, Verdict } from "./finding.ts";

export type VerifyFacts =
  /** One of our outputs. `upload` is its own, if that is in the inbox and a route takes it. */
  | { readonly kind: "output"; readonly contents: Contents; readonly upload?: Upload }
  /** An object with no metadata of ours, where an output should be or once was. A copy can lose the metadata. */
  | { readonly kind: "unmarked"; readonly size: number; readonly receipt?: Receipt; readonly upload?: Upload }
  /** An upload whose output was not found. `isProven` is false if it may be under an earlier name even so. */
  | { readonly kind: "absent"; readonly status: Status; readonly hasOlderOutput: boolean; readonly isProven: boolean };

/** Returns undefined if the upload has been replaced or deleted since it was listed. */
export function verdictOn(facts: VerifyFacts, caller: Caller): Verdict | undefined {
  switch (facts.kind) {
    case "output":
      return facts.contents.state === "damaged" ? damaged(caller, facts.contents.cause, facts.upload) : facts.contents;
    case "unmarked":
      if (facts.receipt && facts.receipt.output?.size !== facts.size) {
        return damaged(caller, differsFromReceipt("size").message, facts.upload);
      }
      return { state: "unreadable", cause: "the output has no bucket-cipher metadata, so it cannot be checked" };
    case "absent":
      return verdictOnAbsent(facts, caller);
  }
}

/** Judges by listings alone. An output that is older than its upload cannot have come from it. */
export function quickFinding({ upload, output, position }: Entry): Finding {
  if (!upload) return { key: position, state: "ok" };
  const about = { key: upload.key, route: upload.route.name };
  if (output && Number(output.time) >= Number(upload.time)) return { ...about, state: "ok" };
  if (upload.route.deliverOnce) return { ...about, state: "unchecked" };
  if (output) return { ...about, state: "stale", cause: "the output is older than its upload" };
  return { ...about, state: "missing", cause: "it has no output under the current name" };
}

/** Without its upload, a damaged output is still the best copy that there is. */
function damaged(caller: Caller, cause: string, upload: Upload | undefined): Verdict {
  const advice = upload
    ? `its upload is still there, and ${resending(caller, upload)} writes it again`
    : "its upload was not found, so keep it, and look for an older version or a backup";
  return { state: "damaged", cause: `${cause}; ${advice}` };
}

function verdictOnAbsent(
  { status, hasOlderOutput, isProven }: VerifyFacts & { kind: "absent" },
  caller: Caller,
): Verdict | undefined {
  const { upload, route } = status;
  const backfill = caller.suggest("backfill", upload.key);
  const absent = (cause: string): Verdict =>
    isProven
      ? { state: hasOlderOutput ? "stale" : "missing", cause }
      : {
          state: "unreadable",
          cause: "it has no output under the current name, and the search for earlier names did not finish",
        };

  switch (status.state) {
    case "delivered":
      return route?.deliverOnce
        ? { state: "collected" }
        : absent(`delivered, since removed; ${backfill} would deliver it again`);
    case "resent":
    case "dismissed":
      return { state: status.state };
    case "in doubt":
    case "unrecorded": {
      const question = `ask the partner whether they got ${route && outputAddress({ route, key: upload.key }).key}`;
      const cause = `${whyInDoubt(status)}${question}; ${afterAsking(caller, status)}`;
      return { state: "may have been delivered", cause };
    }
    case "begun":
      return {
        state: "may have been delivered",
        cause: `its delivery was started; ${backfill} finds out, and never sends it twice`,
      };
    case "unknown":
      return {
        state: "unreadable",
        cause: "it has no output now, and only the receipts can tell whether it was collected",
      };
    case "failed":
    case "pending":
      return absent(hasOlderOutput ? "the output is from an earlier upload" : "it has no output");
    case "replaced":
    case "deleted":
      return undefined;
  }
}
