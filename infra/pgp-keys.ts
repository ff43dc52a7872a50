import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Annotations, Token } from "aws-cdk-lib";
import type { Construct } from "constructs";
import { EXPIRY_WARNING_DAYS } from "../functions/contract/metrics.ts";
import type { Answer, Question } from "./check-pgp-keys.ts";

/** Returns the keys in armor, or throws. The library is asynchronous and synthesis is not, hence the child process. */
export function checkedPgpKeys(
  scope: Construct,
  prop: "pgpRecipients" | "pgpSigners",
  entries: readonly string[],
  allowLegacy?: boolean,
): string {
  if (entries.length === 0) throw new Error(`${prop}: give at least one OpenPGP public key`);
  const keys = [entries].flat().map((entry, index) => {
    const isText = entry.includes("-----BEGIN");
    const origin = `${prop}: ${isText ? `key ${index + 1}` : entry}`;
    if (Token.isUnresolved(entry)) {
      throw new Error(`${prop}: keys are checked at synthesis, so they cannot come from a token`);
    }
    const question: Question = { use: prop === "pgpRecipients" ? "encrypt" : "sign", allowLegacy };
    const program = [join(import.meta.dirname, "check-pgp-keys.cjs"), JSON.stringify(question)];
    const input = isText ? entry : readKeyFile(origin, entry);
    const answer: Answer = JSON.parse(
      execFileSync(process.execPath, program, { input, encoding: "utf8", maxBuffer: Infinity }),
    );
    if ("error" in answer) throw new Error(`${origin}: ${answer.error}`);

    for (const { name, daysLeft } of answer.keys.filter(({ daysLeft }) => daysLeft <= EXPIRY_WARNING_DAYS)) {
      const when = daysLeft === 0 ? "can no longer be used, or expires today" : `expires in ${daysLeft} days`;
      Annotations.of(scope).addWarningV2("bucket-cipher:key-expiry", `${origin}: ${name} ${when}.`);
    }
    return answer.keys.map(({ armored }) => armored);
  });
  return keys.flat().join("");
}

function readKeyFile(origin: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`${origin}: cannot read this file (${(error as NodeJS.ErrnoException).code})`);
  }
}
