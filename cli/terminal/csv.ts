/**
 * A spreadsheet would run a cell that starts like a formula, and would change one that looks like a number or a date.
 */
const NOT_TAKEN_AS_TEXT = /^[\s=+\-@'＝＋－＠]|^[\d\s.,:/e%+-]+$|^(true|false)$/i;

/** An apostrophe before such a text keeps it text. */
export function csvLine(cells: readonly (string | number | undefined)[]): string {
  const quoted = (text: string): string => `"${NOT_TAKEN_AS_TEXT.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
  return cells.map((cell) => (typeof cell === "string" ? quoted(cell) : cell)).join(",");
}
