/** Reading environment variables, with errors that name them. */
import { aboutCipher, CIPHER_NAMES, type CipherName, chosenCipher, DEFAULT_CIPHER, NO_CIPHER } from "./ciphers.ts";
import type { Action, Environment } from "./environment.ts";
import { PermanentError, withErrorPrefix } from "./errors.ts";
import {
  SETTINGS,
  type SettingName,
  type SettingRow,
  type SettingsOf,
  type SettingType,
  settingsIn,
} from "./route-settings.ts";
import type { Routing } from "./routing.ts";

type Name = keyof Environment;

export function required(env: Environment, name: Name): string {
  const value = env[name]?.trim();
  if (!value) throw new PermanentError(`${name} is not set`);
  return value;
}

export function oneOf<Choice extends string>(env: Environment, name: Name, choices: Choice[]): Choice | undefined {
  const value = env[name]?.trim().toLowerCase();
  const chosen = choices.find((choice) => choice.toLowerCase() === value);
  if (value && !chosen) throw new PermanentError(`${name} must be ${choices.join(" or ")}`);
  return chosen;
}

export function isOn(env: Environment, name: Name): boolean {
  return oneOf(env, name, ["false", "true"]) === "true";
}

export function byteCount(env: Environment, name: Name): number | undefined {
  const value = env[name]?.trim();
  if (!value) return undefined;
  if (!/^[1-9]\d{0,14}$/.test(value)) throw new PermanentError(`${name} must be a whole number of bytes, 1 or more`);
  return Number(value);
}

export function parsed<T>(env: Environment, name: Name, parse: (value: string) => T): T {
  return withErrorPrefix(name, () => parse(env[name] ?? ""), PermanentError);
}

/** Reads the variables of one group of a route's settings, and no others. */
export function readSettings<Group extends SettingRow["group"]>(env: Environment, group: Group): SettingsOf<Group> {
  const read = (type: SettingType, name: Name): unknown => {
    if (type === "flag") return isOn(env, name);
    if (type === "bytes") return byteCount(env, name);
    return type === "names" ? list(env, name) : env[name] || undefined;
  };
  const entries = settingsIn(group).flatMap(({ name, type, variable }) =>
    variable ? [[name, read(type, variable)]] : [],
  );
  return Object.fromEntries(entries);
}

export function readRouting(env: Environment): Routing {
  const { prefix = "", suffix = "", outputPrefix = "", outputSuffix = "", ...rest } = readSettings(env, "names");
  if (rest.suffixes && suffix) throw new PermanentError("INBOX_SUFFIX and INBOX_SUFFIXES are both set; unset one");
  return { ...rest, prefix, suffix, outputPrefix, outputSuffix };
}

/** The variable in which a setting has been given, if it has. */
export function variableOf(env: Environment, setting: SettingName): Name | undefined {
  const { variable, fileVariable } = SETTINGS.find(({ name }) => name === setting) ?? {};
  return [variable, fileVariable].find((name) => name && env[name]);
}

/** The cipher that a route's keys call for, with the variable that holds them. */
export function cipherOfKeys(env: Environment): { readonly cipher: CipherName; readonly variable?: Name } | undefined {
  const chosen = chosenCipher((setting) => variableOf(env, setting));
  return chosen && { cipher: chosen.cipher, variable: variableOf(env, chosen.setting) };
}

/** What a route encrypts with. Returns undefined if it only decrypts. */
export function cipherOf(env: Environment): CipherName | undefined {
  return actionOf(env) === "decrypt" ? undefined : (oneOf(env, "CIPHER", CIPHER_NAMES) ?? DEFAULT_CIPHER);
}

export function hasConfidentialOutputs(env: Environment): boolean {
  return aboutCipher(cipherOf(env) ?? NO_CIPHER).isConfidential;
}

export function actionOf(env: Environment): Action {
  if (!env.DECRYPT_KEY_SECRET_ID) return "encrypt";
  return cipherOfKeys(env) ? "re-encrypt" : "decrypt";
}

function list(env: Environment, name: Name): string[] | undefined {
  const entries = (env[name] ?? "").split(",").map((entry) => entry.trim());
  return entries.some(Boolean) ? entries.filter(Boolean) : undefined;
}
