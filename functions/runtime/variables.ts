/** Reading one environment variable, with an error that names it. */
import type { Environment } from "../contract/environment.ts";
import { LastingError, naming } from "../contract/errors.ts";

type Name = keyof Environment;

export function required(env: Environment, name: Name): string {
  const value = env[name]?.trim();
  if (!value) throw new LastingError(`${name} is not set`);
  return value;
}

export function oneOf<Choice extends string>(env: Environment, name: Name, choices: Choice[]): Choice | undefined {
  const value = env[name]?.trim().toLowerCase();
  const chosen = choices.find((choice) => choice.toLowerCase() === value);
  if (value && !chosen) throw new LastingError(`${name} must be ${choices.join(" or ")}`);
  return chosen;
}

export function isOn(env: Environment, name: Name): boolean {
  return oneOf(env, name, ["false", "true"]) === "true";
}

export function byteCount(env: Environment, name: Name): number | undefined {
  const value = env[name]?.trim();
  if (!value) return undefined;
  if (!/^[1-9]\d{0,14}$/.test(value)) throw new LastingError(`${name} must be a whole number of bytes, 1 or more`);
  return Number(value);
}

export function parsed<T>(env: Environment, name: Name, parse: (value: string) => T): T {
  return naming(name, () => parse(env[name] ?? ""), LastingError);
}
