/** Reads settings, from `cdk.json` or `-c name=value`, into plain values. The local pipeline reads them too. */
import { existsSync } from "node:fs";
import { parseByteCount } from "../../lib/contract/byte-count.ts";
import { parseDuration } from "../../lib/contract/duration.ts";
import { withErrorPrefix } from "../../lib/contract/errors.ts";
import { SETTINGS, type SettingsWith, type SettingType, type Table } from "../../lib/contract/route-settings.ts";
import { isToken, nearMiss, refuseToken } from "../resources/checks.ts";
import { parseStrictly } from "./json.ts";

type Parsers = Readonly<Record<string, (value: unknown) => unknown>>;
type Read<From extends Parsers> = { readonly [Name in keyof From]?: ReturnType<From[Name]> };

const READER_OF_TYPE = {
  flag,
  text,
  names: list,
  keys: list,
  bytes: byteCount,
  duration: seconds,
  resource: text,
  "storage class": storageClass,
} satisfies Record<Exclude<SettingType, "object">, Parsers[string]>;

type PropReaders = {
  readonly [Name in SettingsWith<{ type: keyof typeof READER_OF_TYPE }>]: (typeof READER_OF_TYPE)[Table[Name]["type"]];
};

const PROP_READERS = Object.fromEntries(
  SETTINGS.flatMap(({ name, type }) => (type === "object" ? [] : [[name, READER_OF_TYPE[type]]])),
) as PropReaders;

/** The last two are not props: they qualify another setting. */
const ROUTE_SETTINGS = { ...PROP_READERS, secretEncryptionKey: text, outputBucketAccount: accountId };

const PIPELINE_SETTINGS = {
  ...ROUTE_SETTINGS,
  routes,
  unmatched: text,
  receipts: flag,
  receiptBucket: text,
  receiptEncryptionKey: text,
  inboxBucket: text,
  inboxEncryptionKey: text,
  trigger: text,
  memorySize: wholeNumber,
  maxConcurrency: wholeNumber,
  fanOutAbove: byteCount,
  fanOutConcurrency: wholeNumber,
  fanOutReservedConcurrency: wholeNumber,
  alarmTopic: text,
  dashboard: flag,
  removalPolicy: (value: unknown) => choice(value, { retain: "retain", destroy: "destroy" }),
  resultTopic: text,
  stackName: String,
  assetBucket: text,
};

export type RouteInJson = Read<typeof ROUTE_SETTINGS>;
export type Settings = Read<typeof PIPELINE_SETTINGS>;

export const SETTING_NAMES = Object.keys(PIPELINE_SETTINGS);

/** A template's parameter arrives here as a token. */
const TAKE_TOKENS: unknown[] = [text, list, storageClass, wholeNumber, byteCount];

export function isNumeric(name: string): boolean {
  return [wholeNumber, byteCount].includes((PIPELINE_SETTINGS as Parsers)[name] as typeof byteCount);
}

export function parseSettings(given: object): Settings {
  return readAll(PIPELINE_SETTINGS, given);
}

function readAll<From extends Parsers>(readers: From, given: object): Read<From> {
  const entries = Object.entries(given).map(([name, value]) => {
    const read = Object.hasOwn(readers, name) ? readers[name] : undefined;
    // Ignoring a misspelled ageRecipients would deploy XOR.
    if (!read) {
      const meant = nearMiss(name, Object.keys(readers));
      throw new Error(
        `unknown setting "${name}"; ${meant ? `write ${meant}; ` : ""}the settings are ${Object.keys(readers).join(", ")}`,
      );
    }
    if (!TAKE_TOKENS.includes(read)) refuseToken(`setting ${name}`, value);
    return [name, withErrorPrefix(`setting ${name}`, () => read(value))];
  });
  return Object.fromEntries(entries);
}

function routes(value: unknown): Record<string, RouteInJson> {
  const entries = Object.entries(object(structured(value)));
  return Object.fromEntries(
    entries.map(([name, route]) => [
      name,
      withErrorPrefix(`route ${name}`, () => readAll(ROUTE_SETTINGS, object(route))),
    ]),
  );
}

function object(value: unknown): object {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw new Error("must be an object, in braces");
  }
  return value;
}

function accountId(value: unknown): string {
  if (!/^\d{12}$/.test(String(value))) throw new Error("must be 12 digits");
  return String(value);
}

function seconds(value: unknown): number {
  const length = parseDuration(String(value));
  if (!length) throw new Error('must be a length of time, such as "26h" or "400d"');
  return length;
}

function list(value: unknown): string[] {
  const given = structured(value);
  if (typeof given !== "string") return [given].flat().map(text);
  const isOneEntry = given.includes("-----BEGIN") || existsSync(given);
  return isOneEntry ? [given] : given.split(",").map((entry) => entry.trim());
}

/** After `-c`, a list or an object arrives as text. */
function structured(value: unknown): unknown {
  if (typeof value !== "string" || !/^\s*[[{]/.test(value) || existsSync(value)) return value;
  return withErrorPrefix("not valid JSON", () => parseStrictly(value));
}

function flag(value: unknown): boolean {
  return choice(value, { true: true, false: false });
}

function text(value: unknown): string {
  if (typeof value !== "string") throw new Error("must be text");
  return value;
}

function storageClass(value: unknown): string {
  return isToken(text(value)) ? text(value) : text(value).toUpperCase();
}

function wholeNumber(value: unknown): number {
  if (typeof value === "number" && isToken(value)) return value;
  if (!/^\d+$/.test(String(value))) throw new Error("must be a whole number");
  return Number(value);
}

function byteCount(value: unknown): number {
  if (typeof value === "number" && isToken(value)) return value;
  const bytes = parseByteCount(String(value));
  if (bytes === undefined) throw new Error('must be a whole number of bytes, such as 4096 or "2GiB"');
  return bytes;
}

function choice<T>(value: unknown, choices: Readonly<Record<string, T>>): T {
  const chosen = Object.entries(choices).find(([name]) => name === String(value).toLowerCase());
  if (!chosen) throw new Error(`must be ${Object.keys(choices).join(" or ")}`);
  return chosen[1];
}
