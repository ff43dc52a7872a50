/** Plans the local pipeline from the settings of a `cdk.json`, under the rules that a deploy follows. */

import type { Key } from "openpgp";
import { UsageError } from "../client/errors.ts";
import type { RouteInJson, Settings } from "../infra/app/settings.ts";
import { checkPipeline } from "../infra/pipeline/rules.ts";
import { checkOverlaps } from "../infra/route/overlaps.ts";
import { inRoute, listRoutes, periodMinutesFor, routingOf } from "../infra/route/rules.ts";
import { spellingWarnings } from "../infra/route/spelling.ts";
import { usesXor } from "../infra/route/variables.ts";
import { parseRecipientList } from "../lib/cipher/age/keys.ts";
import { mergeCopies, readPublicKeys } from "../lib/cipher/pgp/key-files.ts";
import type { SecretKeys } from "../lib/cipher/secret-keys.ts";
import { NO_KEYS } from "../lib/cipher/secret-keys.ts";
import { withErrorPrefix } from "../lib/contract/errors.ts";
import { ACCOUNT, INBOX, OUTPUT, RECEIPTS, REGION } from "./address.ts";
import { type LocalKeys, LocalPlan } from "./plan.ts";

export { readSettingsFile } from "../infra/app/context.ts";

/** Where the keys that settings name come from. */
export interface KeySource {
  /** Takes a path as the settings give it. */
  secretKeysIn(path: string): Promise<SecretKeys>;
  publicKeysIn(path: string): Promise<Key[]>;
  /** The private keys to use in place of a secret that is named by its ARN. */
  standIn(use: "sign" | "open"): Promise<SecretKeys>;
  /** How the user supplies those keys, worded to end a sentence. */
  readonly standInAdvice: Readonly<Record<"sign" | "open", string>>;
  defaultXorKeys(): Promise<readonly Buffer[]>;
}

export interface Config {
  readonly settings: Settings;
  /** What an error calls the settings, such as the path of their file. */
  readonly path: string;
  readonly keys: KeySource;
  warn(message: string): void;
}

export async function planFromConfig(config: Config): Promise<LocalPlan> {
  const { settings } = config;
  const { inboxBucket, receipts, receiptBucket, unmatched, fanOutAbove } = settings;
  const routes = checkedRoutes(config);

  const plan = new LocalPlan({
    UNMATCHED: unmatched,
    INBOX_IS_SHARED: String(inboxBucket !== undefined),
    RECEIPT_BUCKET: receipts || receiptBucket ? RECEIPTS : undefined,
    FAN_OUT_ABOVE_BYTES: fanOutAbove?.toString(),
  });
  for (const [name, route] of routes) {
    const keys = await keysOf(name ?? "default", route, config.keys).catch((error: Error) => {
      throw Object.assign(error, { message: `route ${name ?? "default"}: ${error.message}` });
    });
    await plan.addRoute(name, route, keys, localBucketOf(route, settings));
  }
  return plan;
}

/** Refuses what a deploy would refuse, as far as that needs neither keys nor the CDK. */
export function checkedRoutes({
  settings,
  path,
  warn,
}: Omit<Config, "keys">): [name: string | undefined, route: RouteInJson][] {
  return withErrorPrefix(path, () => {
    checkPipeline(settings, settings.fanOutAbove);
    const routes = listRoutes<RouteInJson>(withPropsOnly(settings));
    for (const [name, route] of routes) {
      const { expectEvery } = route;
      if (expectEvery) inRoute(name, () => periodMinutesFor(expectEvery / 60));
      for (const warning of spellingWarnings(route)) warn(`${name ? `route ${name}: ` : ""}${warning}`);
    }
    const placed = routes.map(([name, route]) => ({
      ...routingOf(route),
      name,
      bucket: localBucketOf(route, settings),
    }));
    checkOverlaps(placed, INBOX);
    return routes;
  });
}

function localBucketOf(route: RouteInJson, settings: Settings): string {
  const { outputBucket = settings.outputBucket } = route;
  if (outputBucket !== undefined && outputBucket === settings.inboxBucket) return INBOX;
  return outputBucket === undefined || outputBucket === settings.outputBucket ? OUTPUT : outputBucket;
}

/** Each entry is a file's path, or a key in armor. */
export async function publicKeysOf(
  entries: readonly string[] | undefined,
  readFile: KeySource["publicKeysIn"],
): Promise<Key[] | undefined> {
  const read = (entry: string): Promise<Key[]> =>
    entry.includes("-----BEGIN") ? readPublicKeys(Buffer.from(entry)) : readFile(entry);
  return entries && mergeCopies((await Promise.all(entries.map(read))).flat());
}

/** A route's other settings say how to reach things on AWS, and mean nothing here. */
function withPropsOnly({ routes, ...settings }: Settings): Settings {
  const entries = Object.entries(routes ?? {}).map(
    ([name, { secretEncryptionKey: _key, outputBucketAccount: _account, ...props }]) => [name, props],
  );
  return { ...settings, routes: routes && Object.fromEntries(entries) };
}

async function keysOf(name: string, route: RouteInJson, source: KeySource): Promise<LocalKeys> {
  const inSecret = (arnOrPath: string, use: "sign" | "open" = "open"): Promise<SecretKeys> =>
    arnOrPath.startsWith("arn:") ? source.standIn(use) : source.secretKeysIn(arnOrPath);
  const decryptWith = route.decryptWith === undefined ? undefined : await inSecret(route.decryptWith);
  if (decryptWith && decryptWith.xorKeys.length + decryptWith.identities.length + decryptWith.pgpKeys.length === 0) {
    throw new UsageError(
      `decryptWith names a secret; give a private key to use in its place ${source.standInAdvice.open}`,
    );
  }
  const signing = route.pgpSigningKey === undefined ? NO_KEYS : await inSecret(route.pgpSigningKey, "sign");
  const [signingKey] = signing.pgpKeys;
  if (route.pgpSigningKey && !signingKey) {
    throw new UsageError(
      `pgpSigningKey needs an OpenPGP private key; give one to use in its place ${source.standInAdvice.sign}`,
    );
  }
  const { xorKeys } = route.keySecret === undefined ? await source.standIn("open") : await inSecret(route.keySecret);
  const ageList = route.ageKmsKey && route.ageRecipients?.length === 0 ? undefined : route.ageRecipients?.join(",");
  const givenOrDefault = async (): Promise<readonly Buffer[]> =>
    xorKeys.length > 0 ? xorKeys : source.defaultXorKeys();
  return {
    xorKeys: usesXor(route) ? await givenOrDefault() : undefined,
    decryptWith,
    signingKey,
    ageRecipients:
      ageList === undefined ? undefined : withErrorPrefix("ageRecipients", () => parseRecipientList(ageList)),
    kmsKey: route.ageKmsKey === "create" ? `arn:aws:kms:${REGION}:${ACCOUNT}:key/${name}` : route.ageKmsKey,
    pgpRecipients: await publicKeysOf(route.pgpRecipients, source.publicKeysIn),
    pgpSigners: await publicKeysOf(route.pgpSigners, source.publicKeysIn),
  };
}
