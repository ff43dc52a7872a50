const UNITS = ["b", "kib", "mib", "gib", "tib"];

/** Reads `4096` or `16MiB`. `MB` and `M` are not guessed at, since people differ on what they mean. */
export function parseByteCount(text: string): number | undefined {
  const [, digits, unit = "b"] = /^(\d+)\s*(b|[kmgt]ib)?$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Number(digits) * 1024 ** UNITS.indexOf(unit);
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}
