/** Checks of props. A value that is known only at deploy time passes, unless it is needed sooner. */
import { distance } from "fastest-levenshtein";

export type Rule<Props> = readonly [keyof Props & string, ...(keyof Props & string)[]];

/** As `Token.isUnresolved`, without loading the CDK. It spells such a number as a huge negative one. */
export function isToken(value: string | number): boolean {
  return typeof value === "number" ? value < -1e150 : /[$#]\{Token\[/.test(value);
}

/**
 * The dummy value that a lookup gives on the first synthesis. The CDK then fetches the real one, and synthesizes again.
 */
export function isPendingLookup(value: string): boolean {
  return value.includes("dummy-value-for-");
}

/** For a prop that decides what the stack holds, and so is needed at synthesis. */
export function refuseToken(name: string, value: unknown): void {
  const isUnresolved = (each: unknown): boolean =>
    typeof each === "string" || typeof each === "number" ? isToken(each) : each instanceof Object && "resolve" in each;
  if ([value].flat().some(isUnresolved)) {
    throw new Error(`${name} is needed at synthesis, so it cannot come from a token`);
  }
}

/** In JavaScript, the text "false" would turn a flag on. */
export function checkFlag(name: string, value: unknown): void {
  refuseToken(name, value);
  if (typeof value === "string" && /^(false|no|off|0)$/i.test(value)) {
    throw new Error(`${name} is the text "${value}", which would turn it on; write false, with no quotes`);
  }
}

/** The name that was most likely meant, if the given one looks like a typo. */
export function nearMiss(name: string, known: readonly string[]): string | undefined {
  const distanceTo = (other: string): number => distance(name.toLowerCase(), other.toLowerCase());
  const [nearest] = known.toSorted((a, b) => distanceTo(a) - distanceTo(b));
  return nearest !== undefined && distanceTo(nearest) <= (nearest.length < 6 ? 0 : nearest.length < 9 ? 1 : 2)
    ? nearest
    : undefined;
}

export function checkChoice(name: string, value: string | undefined, choices: readonly string[]): void {
  if (value !== undefined && !isToken(value) && !isPendingLookup(value) && !choices.includes(value)) {
    throw new Error(`${name} must be one of ${choices.join(", ")}; got ${value}`);
  }
}

export function checkRange(name: string, value: number | undefined, min: number, max: number): void {
  if (value === undefined || isToken(value)) return;
  if (!Number.isInteger(value) || value < min || value > max) {
    throw new Error(`${name} must be a whole number from ${min} to ${max}; got ${value}`);
  }
}

/** The first prop of each rule needs one of the rest, or excludes them all. */
export function checkCombinations<Props>(props: Props, needs: Rule<Props>[], excludes: Rule<Props>[]): void {
  for (const [name, ...needed] of needs) {
    if (props[name] && !needed.some((other) => props[other])) throw new Error(`${name} needs ${needed.join(" or ")}`);
  }
  for (const [name, ...excluded] of excludes) {
    const other = excluded.find((each) => props[each]);
    if (props[name] && other) throw new Error(`${name} and ${other} cannot be used together; remove one`);
  }
}
