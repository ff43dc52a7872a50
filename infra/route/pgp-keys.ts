import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Annotations, Token } from "aws-cdk-lib";
import type { Construct } from "constructs";
import { EXPIRY_WARNING_DAYS } from "../../lib/contract/metrics.ts";
import type { PublicKeySummary } from "../../lib/contract/outputs.ts";
import { isPendingLookup } from "../resources/checks.ts";
import type { KeyCheckRequest, KeyCheckResult } from "./check-pgp-keys.ts";
import type { RouteProps } from "./props.ts";
import { inRoute } from "./rules.ts";

const PROPS = ["pgpRecipients", "pgpSigners"] as const;

type Prop = (typeof PROPS)[number];

/**
 * Checks public keys. The library is asynchronous and synthesis is not, so one child process reads those of all routes.
 */
export class PgpKeyChecker {
  readonly #results: Map<string, KeyCheckResult | undefined>;
  /** One partner's expired key must not block a change for another. */
  readonly #isExpiryFatal: boolean;

  constructor(routes: readonly [name: string | undefined, props: RouteProps][]) {
    const asked = routes.flatMap(([name, props]) =>
      PROPS.flatMap((prop) => inRoute(name, () => requestFor(props, prop)) ?? []),
    );
    const requests = [...new Set(asked)];
    const results = requests.length > 0 ? runChecker(`[${requests}]`) : [];
    this.#results = new Map(requests.map((request, index) => [request, results[index]]));
    this.#isExpiryFatal = routes.length === 1;
  }

  check(
    scope: Construct,
    props: RouteProps,
    prop: Prop,
  ): { armored: string; summaries: PublicKeySummary[] } | undefined {
    const result = this.#results.get(requestFor(props, prop) ?? "");
    if (!result) return undefined;
    if ("error" in result) throw new Error(`${whereGiven(props, prop, result.file)}: ${result.error}`);

    const role = prop === "pgpSigners" ? "signer" : "recipient";
    for (const { file, fingerprint, daysLeft, problem } of result.keys) {
      const subject = `${whereGiven(props, prop, file)}: OpenPGP key ${fingerprint}`;
      // What a signer signed before its key expired is still good.
      const isBearable = problem?.startsWith("has expired") && (role === "signer" || !this.#isExpiryFatal);
      if (problem && !isBearable) throw new Error(`${subject} ${problem}`);
      if (daysLeft > EXPIRY_WARNING_DAYS) continue;
      const when = problem ?? (daysLeft === 0 ? "expires today" : `expires in ${daysLeft} days`);
      Annotations.of(scope).addWarningV2("bucket-cipher:key-expiry", `${subject} ${when}.`);
    }
    return {
      armored: result.keys.map(({ armored }) => armored).join(""),
      summaries: result.keys.map(({ fingerprint, expires }) => ({ role, fingerprint, expires })),
    };
  }
}

/** Returns the request for the child process, as JSON. */
function requestFor(props: RouteProps, prop: Prop): string | undefined {
  if (!props[prop]) return undefined;
  const entries = [props[prop]].flat();
  if (entries.length === 0) throw new Error(`${prop}: give at least one OpenPGP public key`);
  if (Token.isUnresolved(props[prop]) || entries.some(Token.isUnresolved)) {
    throw new Error(`${prop}: keys are checked at synthesis, so they cannot come from a token`);
  }
  if (entries.some(isPendingLookup)) return undefined;
  const files = entries.map((entry, index) => {
    try {
      return (isText(entry) ? Buffer.from(entry) : readFileSync(entry)).toString("base64");
    } catch (error) {
      throw new Error(
        `${whereGiven(props, prop, index)}: cannot read this file (${(error as NodeJS.ErrnoException).code})`,
      );
    }
  });
  const use = prop === "pgpRecipients" ? "encrypt" : "sign";
  return JSON.stringify({ use, allowLegacy: props.pgpAllowLegacy, files } satisfies KeyCheckRequest);
}

function runChecker(input: string): KeyCheckResult[] {
  const program = [join(import.meta.dirname, "check-pgp-keys.cjs")];
  return JSON.parse(execFileSync(process.execPath, program, { input, encoding: "utf8", maxBuffer: Infinity }));
}

function whereGiven(props: RouteProps, prop: Prop, index: number): string {
  const entry = [props[prop] ?? []].flat()[index] ?? "";
  return `${prop}: ${isText(entry) ? `key ${index + 1}` : entry}`;
}

function isText(entry: string): boolean {
  return entry.includes("-----BEGIN");
}
