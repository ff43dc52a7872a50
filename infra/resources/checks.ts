/** Checks of props. A value that is known only at deploy time passes. */

type Rule<Props> = readonly [keyof Props & string, ...(keyof Props & string)[]];

/** As `Token.isUnresolved`, without loading the CDK. It spells such a number as a huge negative one. */
export function isToken(value: string | number): boolean {
  return typeof value === "number" ? value < -1e150 : /[$#]\{Token\[/.test(value);
}

export function checkChoice(name: string, value: string | undefined, choices: readonly string[]): void {
  if (value !== undefined && !isToken(value) && !choices.includes(value)) {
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
