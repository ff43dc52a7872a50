import { readFileSync } from "node:fs";
import { join } from "node:path";

/** The TypeScript in a page of the manual, or in a source file's comments. */
export function examplesIn(path) {
  const text = readFileSync(join(import.meta.dirname, "../..", path), "utf8");
  if (path.endsWith(".md")) return text.match(/(?<=^```ts\n).*?(?=^```)/gms) ?? [];
  return (text.match(/(?<=@example\n).*?(?= \*\/)/gs) ?? []).map((code) => code.replace(/^ \* ?/gm, ""));
}

/** The shell scripts under one heading of a page, in order. */
export function scriptsIn(path, heading) {
  const text = readFileSync(join(import.meta.dirname, "../..", path), "utf8");
  const section = text.split(/^## /m).find((each) => each.startsWith(`${heading}\n`));
  return section.match(/(?<=^```sh\n).*?(?=^```)/gms);
}
