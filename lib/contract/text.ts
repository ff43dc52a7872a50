/** JSON that survives a service which refuses, or garbles, characters beyond ASCII. */
export function asciiJson(value: unknown): string {
  return JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** S3's order, which is that of UTF-8. JavaScript's differs in putting emoji before the characters from U+E000 on. */
export function compareNames(a: string, b: string): number {
  const shorter = Math.min(a.length, b.length);
  let at = 0;
  while (at < shorter && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

/** Control codes, line separators, and the marks that reorder text. */
export const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/**
 * Quotes one word of a suggested command for the shell. Unprintable characters are escaped as bash and zsh read them.
 */
export function shellWord(text: string): string {
  if (/^[\w./:@+,-][\w./:@=+,-]*$/.test(text)) return text;
  const asBytes = (character: string): string => Buffer.from(character).toString("hex").replace(/../g, "\\x$&");
  // A suggested command is printed between backticks, so none may be inside it.
  if (text.search(UNPRINTABLE) < 0 && !text.includes("`")) return `'${text.replaceAll("'", "'\\''")}'`;
  return `$'${text.replace(/['\\`!]/g, asBytes).replace(UNPRINTABLE, asBytes)}'`;
}

export function countOf(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
