/** Counts by label. A summary leaves out those that are zero. */

type Counts = Readonly<Record<string, number>>;

export function withoutZeros(counts: Counts): Counts {
  return Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
}

/** `{ failed: 2, left: 0 }` gives `["2 failed"]`. */
export function phrasesOf(counts: Counts): string[] {
  return Object.entries(withoutZeros(counts)).map(([what, count]) => `${count} ${what}`);
}
