/** A route as the functions' variables. The construct and the local pipeline each supply the resources. */
import { type CipherName, chosenCipher, DEFAULT_CIPHER } from "../../lib/contract/ciphers.ts";
import type { Environment } from "../../lib/contract/environment.ts";
import { type Setting, type SettingsWith, settingsIn } from "../../lib/contract/route-settings.ts";
import type { RouteInput } from "./rules.ts";

type InVariable = SettingsWith<{ group: "cipher"; type: "resource" | "keys"; variable: string }>;
type InFile = `${SettingsWith<{ fileVariable: string }>}File`;

/** Secrets by their ids, files by their paths, and a KMS key by its ARN. */
export type KeyResources = Readonly<Record<InVariable | InFile, string | undefined>>;

/** Returns undefined for a route that only decrypts. */
export function cipherOfProps(props: RouteInput): CipherName | undefined {
  return chosenCipher((name) => props[name])?.cipher ?? (props.decryptWith ? undefined : DEFAULT_CIPHER);
}

export function usesXor(props: RouteInput): boolean {
  return cipherOfProps(props) === "xor";
}

export function variablesOf(props: RouteInput, resources: Readonly<Record<string, string | undefined>>): Environment {
  function textOf({ name, type }: Setting): string | undefined {
    if (type === "resource" || type === "keys") return resources[name];
    if (type === "flag") return props[name] ? "true" : undefined;
    return props[name]?.toString();
  }
  const variablesIn = (group: Setting["group"]): Environment =>
    Object.fromEntries(
      settingsIn(group).flatMap((setting) => [
        ...(setting.variable ? [[setting.variable, textOf(setting)]] : []),
        ...(setting.fileVariable ? [[setting.fileVariable, resources[`${setting.name}File`]]] : []),
      ]),
    );
  return {
    ...variablesIn("names"),
    ...variablesIn("delivery"),
    CIPHER: cipherOfProps(props),
    ...variablesIn("cipher"),
  };
}

export function withoutBlanks<Variables extends object>(variables: Variables): Record<string, string> {
  return Object.fromEntries(Object.entries(variables).filter(([, value]) => value));
}
