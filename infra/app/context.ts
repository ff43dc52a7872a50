/** Sorts the CDK's context into our settings and everything else. */

import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { decoderFor } from "../../lib/cipher/text.ts";
import { chosenCipher } from "../../lib/contract/ciphers.ts";
import { withErrorPrefix } from "../../lib/contract/errors.ts";
import { parseStrictly } from "./json.ts";
import { parseSettings, SETTING_NAMES, type Settings } from "./settings.ts";

type Context = Readonly<Record<string, unknown>>;

/** The CDK's own context: feature flags, cached lookups, and two settings of the CDK CLI. */
const CDK_CONTEXT = /[:@]|^(cli-telemetry|acknowledged-issue-numbers)$/;

/** The CDK adds the context in this file to that of every project on the machine. */
function homeFile(): string {
  return join(homedir(), ".cdk.json");
}

export function ourSettings(context: Context, notify: (message: string) => void): Settings {
  const project = readProject("cdk.json");
  const [own, home] = [project, readJsonFile(homeFile())].map((file) => (file.context ?? {}) as Context);
  const entries = Object.entries(context).filter(([name, value]) => {
    if (CDK_CONTEXT.test(name)) return false;
    const isFromHome = !isDeepStrictEqual(own?.[name], value) && isDeepStrictEqual(home?.[name], value);
    const isOurs = SETTING_NAMES.includes(name);
    if (isFromHome && isOurs) notify(`the setting ${name} comes from ${homeFile()}, outside this project`);
    return isOurs || !isFromHome;
  });
  return parseSettings(Object.fromEntries(entries));
}

/** The settings that choose a real cipher, and that no file holds. The next deploy would drop them. */
export function ciphersFromFlags(settings: Settings): string[] {
  const files = [readJsonFile("cdk.json").context, readJsonFile("cdk.context.json"), readJsonFile(homeFile()).context];
  const saved: Context = Object.assign({}, ...files.reverse());
  const cipherSettingIn = (route: Context): string | undefined => chosenCipher((name) => route[name])?.setting;
  const savedRoutes = (saved.routes ?? {}) as Readonly<Record<string, Context>>;
  const ofRoutes = Object.entries(settings.routes ?? {})
    .filter(([name, route]) => cipherSettingIn(route) && !cipherSettingIn(savedRoutes[name] ?? {}))
    .map(([name]) => `the cipher of route ${name}`);
  const own = cipherSettingIn(settings);
  return own && !cipherSettingIn(saved) ? [own] : ofRoutes;
}

/** The settings in one file, with no CDK to gather them. */
export function readSettingsFile(path: string): Settings {
  const { ours } = contextIn(path);
  return withErrorPrefix(path, () => parseSettings(ours));
}

/** The settings in a context that a program gives. */
export function ourSettingsIn(context: Context): Settings {
  return parseSettings(Object.fromEntries(Object.entries(context).filter(([name]) => !CDK_CONTEXT.test(name))));
}

export function contextIn(path: string): { ours: Context; theCdks: Context } {
  if (!existsSync(path)) throw new Error(`${path}: no such file; check the path`);
  const entries = Object.entries(readProject(path).context ?? {});
  const only = (isTheCdks: boolean): Context =>
    Object.fromEntries(entries.filter(([name]) => CDK_CONTEXT.test(name) === isTheCdks));
  return { ours: only(false), theCdks: only(true) };
}

function readProject(path: string): Context {
  const project = readJsonFile(path, parseStrictly);
  const misplaced = SETTING_NAMES.find((name) => name in project);
  if (misplaced) throw new Error(`in ${path}, move ${misplaced} inside "context"`);
  return project;
}

function readJsonFile(path: string, parse: (text: string) => unknown = JSON.parse): Context {
  try {
    const file = readFileSync(path);
    return parse(decoderFor(file).decode(file)) as Context;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return {};
    throw new Error(`${path}: ${(error as Error).message}`);
  }
}
