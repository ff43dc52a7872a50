/** What a `cdk.json` would deploy, described as a deployed stack describes itself. It needs no private key. */

import type { PlannedStack } from "../client/doctor/compare.ts";
import { GENERATED } from "../client/doctor/route-changes.ts";
import type { RouteInJson } from "../infra/app/settings.ts";
import { type KeyResources, usesXor, variablesOf, withoutBlanks } from "../infra/route/variables.ts";
import type { RouteDescription } from "../lib/contract/outputs.ts";
import { type Config, checkedRoutes, type KeySource, publicKeysOf } from "./config.ts";
import { summariesOf } from "./plan.ts";

const DAY_SECONDS = 86_400;

export async function plannedStack(
  config: Omit<Config, "keys">,
  publicKeysIn: KeySource["publicKeysIn"],
): Promise<PlannedStack> {
  const { inboxBucket, outputBucket, receiptBucket, receipts } = config.settings;
  const routes: RouteDescription[] = [];
  for (const [name, route] of checkedRoutes(config)) routes.push(await describe(name, route, publicKeysIn));
  return { routes, inboxBucket, outputBucket, receiptBucket, hasReceipts: Boolean(receipts || receiptBucket) };
}

async function describe(
  name: string | undefined,
  route: RouteInJson,
  publicKeysIn: KeySource["publicKeysIn"],
): Promise<RouteDescription> {
  const resources: KeyResources = {
    keySecret: route.keySecret ?? (usesXor(route) ? GENERATED : undefined),
    ageKmsKey: route.ageKmsKey === "create" ? GENERATED : route.ageKmsKey,
    ageRecipients: route.ageRecipients?.join(","),
    ageRecipientsFile: undefined,
    decryptWith: route.decryptWith,
    pgpSigningKey: route.pgpSigningKey,
    pgpRecipientsFile: route.pgpRecipients?.join(),
    pgpSignersFile: route.pgpSigners?.join(),
  };
  return {
    name,
    variables: withoutBlanks({ ...variablesOf(route, resources), OUTPUT_BUCKET: route.outputBucket }),
    publicKeys: await summariesOf({
      pgpRecipients: await publicKeysOf(route.pgpRecipients, publicKeysIn),
      pgpSigners: await publicKeysOf(route.pgpSigners, publicKeysIn),
    }),
    keepVersionsDays: route.keepVersions && Math.ceil(route.keepVersions / DAY_SECONDS),
  };
}
