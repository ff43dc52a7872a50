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
  const given = [entries].flat();
  if (Token.isUnresolved(entries) || given.some(Token.isUnresolved)) {
    throw new Error(`${prop}: keys are checked at synthesis, so they cannot come from a token`);
  }
  const isText = (entry = ""): boolean => entry.includes("-----BEGIN");
  const originOf = (index: number): string => `${prop}: ${isText(given[index]) ? `key ${index + 1}` : given[index]}`;
  const files = given.map((entry, index) =>
    (isText(entry) ? Buffer.from(entry) : readKeyFile(originOf(index), entry)).toString("base64"),
  );
  const answer = ask({ use: prop === "pgpRecipients" ? "encrypt" : "sign", allowLegacy, files });
  if ("error" in answer) throw new Error(`${originOf(answer.file)}: ${answer.error}`);

  for (const { file, fingerprint, daysLeft, problem } of answer.keys) {
    const subject = `${originOf(file)}: OpenPGP key ${fingerprint}`;
    // What a signer signed before its key expired is still good.
    if (problem && !(prop === "pgpSigners" && problem.startsWith("has expired")))
      throw new Error(`${subject} ${problem}`);
    if (daysLeft > EXPIRY_WARNING_DAYS) continue;
    const when = daysLeft === 0 ? "can no longer be used, or expires today" : `expires in ${daysLeft} days`;
    Annotations.of(scope).addWarningV2("bucket-cipher:key-expiry", `${subject} ${when}.`);
  }
  return answer.keys.map(({ armored }) => armored).join("");
}

function ask(question: Question): Answer {
  const program = [join(import.meta.dirname, "check-pgp-keys.cjs")];
  return JSON.parse(
    execFileSync(process.execPath, program, { input: JSON.stringify(question), encoding: "utf8", maxBuffer: Infinity }),
  );
}

function readKeyFile(origin: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`${origin}: cannot read this file (${(error as NodeJS.ErrnoException).code})`);
  }
}
