/** The rules for a route's props. They need no CDK, so that the local pipeline is held to them too. */

import { chosenCipher } from "../../lib/contract/ciphers.ts";
import { withErrorPrefix } from "../../lib/contract/errors.ts";
import { ROUTE_SETTINGS, SETTINGS, type SettingRow } from "../../lib/contract/route-settings.ts";
import type { Routing } from "../../lib/contract/routing.ts";
import { idOfRoute } from "../../lib/contract/routing.ts";
import {
  checkChoice,
  checkCombinations,
  checkFlag,
  checkRange,
  nearMiss,
  type Rule,
  refuseToken,
} from "../resources/checks.ts";
import type { NameProps, RouteProps } from "./props.ts";

type Name = keyof RouteProps;

/** Props, or the settings that stand for them. */
export type RouteInput = NameProps & { readonly [Each in Exclude<Name, keyof NameProps>]?: unknown };

/** What a route's rules need to know of its pipeline. */
interface Shared {
  readonly receipts?: boolean;
  readonly receiptBucket?: unknown;
}

// A prop with no row in the table, or a row with no prop, is a type error.
ROUTE_SETTINGS satisfies Record<Name, SettingRow<Name>>;
export const ROUTE_PROPS: readonly string[] = SETTINGS.map(({ name }): Name => name);

const OWN_SETTINGS = SETTINGS.filter(({ group }) => group !== "output");

const STORAGE_CLASSES = [
  "STANDARD",
  "STANDARD_IA",
  "ONEZONE_IA",
  "INTELLIGENT_TIERING",
  "GLACIER_IR",
  "GLACIER",
  "DEEP_ARCHIVE",
];

const NEEDS = SETTINGS.flatMap(({ name, needs }): Rule<RouteInput>[] => (needs ? [[name, ...needs]] : []));
const EXCLUDES = SETTINGS.flatMap(({ name, excludes }): Rule<RouteInput>[] => (excludes ? [[name, ...excludes]] : []));

/** An alarm can look back a week at most, and a day if its period is under an hour. */
const ALARM_PERIODS = [
  { minutes: 5, maxCount: 24 * 12 },
  { minutes: 60, maxCount: 7 * 24 },
];

/** Each route's name and props. A pipeline's own props make a list of one, which has no name. */
export function listRoutes<Props extends RouteInput>(
  pipeline: Props & Shared & { readonly routes?: Readonly<Record<string, Props>> },
): [name: string | undefined, props: Props][] {
  const { routes } = pipeline;
  const all: [string | undefined, Props][] = routes ? Object.entries(routes) : [[undefined, pipeline]];
  const misplaced = routes && OWN_SETTINGS.find(({ name }) => pipeline[name] !== undefined)?.name;
  if (misplaced) throw new Error(`${misplaced} belongs to a route, so with routes it must go inside one`);
  if (all.length === 0) throw new Error("routes is empty; give at least one");

  const ids = new Map<string, string>();
  for (const [name, props] of all) {
    inRoute(name, () => checkRoute(props, pipeline));
    if (name === undefined) continue;
    const unknown = Object.keys(props).find((prop) => !ROUTE_PROPS.includes(prop));
    const meant = unknown && nearMiss(unknown, ROUTE_PROPS);
    const advice = meant ? `write ${meant}` : `a route takes ${ROUTE_PROPS.join(", ")}`;
    if (unknown) throw new Error(`route ${name}: unknown prop "${unknown}"; ${advice}`);
    if (!/^[a-z\d][\w-]{0,63}$/i.test(name)) {
      throw new Error(`route "${name}": a name has up to 64 letters, digits, - and _`);
    }
    const twin = ids.get(idOfRoute(name));
    if (twin) throw new Error(`routes ${twin} and ${name} differ only in punctuation; rename one`);
    ids.set(idOfRoute(name), name);
  }
  return all;
}

/** Puts the route's name before any error message. */
export function inRoute<T>(name: string | undefined, task: () => T): T {
  return name === undefined ? task() : withErrorPrefix(`route ${name}`, task);
}

export function routingOf(props: NameProps): Routing {
  const { prefix = "", suffix = "", outputPrefix = "", outputSuffix = "" } = props;
  const { suffixes, ignoreSuffixes, ignoreNames, stripPrefix, stripSuffix } = props;
  return {
    prefix,
    suffix,
    outputPrefix,
    outputSuffix,
    stripPrefix,
    stripSuffix,
    suffixes,
    ignoreSuffixes,
    ignoreNames,
  } satisfies Record<keyof NameProps, unknown>;
}

function checkRoute(props: RouteInput, { receipts, receiptBucket }: Shared): void {
  if (props.deliverOnce && !receipts && !receiptBucket) {
    throw new Error("deliverOnce needs receipts; set the pipeline's receipts to true");
  }
  checkRange("xorLimitBytes", props.xorLimitBytes as number | undefined, 1, Number.MAX_SAFE_INTEGER);
  checkOutputProps(props);
  checkChoice("pgpLineEnds", props.pgpLineEnds?.toString(), ["keep", "lf"]);
  for (const { name, type } of OWN_SETTINGS) if (type === "flag") checkFlag(name, props[name]);
  checkCombinations<RouteInput>(props, NEEDS, EXCLUDES);
  for (const { name } of SETTINGS.filter(({ type }) => type === "names")) {
    const list = props[name];
    refuseToken(name, list);
    const isSound = (entry: string): boolean => /^[^,\s]([^,]*[^,\s])?$/.test(entry);
    if (list && !(Array.isArray(list) && list.length > 0 && list.every(isSound))) {
      const what = name === "ignoreNames" ? "name" : "suffix";
      throw new Error(
        `${name} must list at least one ${what}, each in plain text with no comma in it and no space around it`,
      );
    }
  }
  const path = props.ignoreNames?.find((name) => name.includes("/"));
  if (path) {
    const part = path.split("/").findLast((each) => /[^*]/.test(each));
    throw new Error(
      `ignoreNames are tried against each part between slashes, so "${path}" matches nothing; write "${part}"`,
    );
  }
  const cipher = chosenCipher((name) => props[name])?.setting;
  if (cipher && (props.keySecret || (props.xorLimitBytes !== undefined && !props.decryptWith))) {
    throw new Error(
      `keySecret and xorLimitBytes are for XOR; remove them, or remove ${cipher}. For old outputs, see formerKeySecrets`,
    );
  }
}

export function checkOutputProps(props: RouteInput): void {
  checkChoice("outputStorageClass", props.outputStorageClass?.toString(), STORAGE_CLASSES);
  checkChoice("outputAcl", props.outputAcl?.toString(), ["bucket-owner-full-control"]);
  refuseToken("outputEncryptionHeader", props.outputEncryptionHeader);
  if (typeof (props.outputEncryptionHeader ?? false) !== "boolean") {
    throw new Error("outputEncryptionHeader must be true or false; name a KMS key with outputEncryptionKey");
  }
}

/** The period of the alarm for an `expectEvery` of so many minutes. */
export function periodMinutesFor(total: number): number {
  const period = ALARM_PERIODS.find(
    ({ minutes, maxCount }) => total > 0 && total % minutes === 0 && total / minutes <= maxCount,
  );
  if (!period) throw new Error("expectEvery must be whole hours up to 7 days, or a multiple of 5 minutes up to a day");
  return period.minutes;
}
