/** Describes an error that no code of ours meant to throw. It gives the place, since the text may quote a secret. */
import { readFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";

const LANGUAGE_ERRORS = [TypeError, RangeError, ReferenceError, SyntaxError, URIError];

/** Node's way to say that an endpoint or a proxy is mistyped. */
const BAD_SETTING = "ERR_INVALID_URL";

const FRAME = /^ +at (?:(?<name>.+?) \()?(?:async )?(?<file>.+):(?<line>\d+):(?<column>\d+)\)?$/;

export function isUnexpected(error: unknown): boolean {
  const isOfLanguage = LANGUAGE_ERRORS.some((kind) => error instanceof kind);
  return isOfLanguage && (error as NodeJS.ErrnoException).code !== BAD_SETTING;
}

/** One line, so that it reaches a log, a dead letter or a terminal as any other cause does. */
export function describeUnexpected({ name, code, message, stack = "" }: NodeJS.ErrnoException): string {
  const maps = new Map<string, SourceMap | undefined>();
  // A message of several lines could pass for frames.
  const lines = stack.slice(stack.indexOf(message) + message.length).split("\n");
  const frames = lines.flatMap((text) => {
    const { name = "?", file, line, column } = FRAME.exec(text)?.groups ?? {};
    if (!file) return [];
    if (!maps.has(file)) maps.set(file, mapOf(file));
    return `at ${name} (${placeOf(file, Number(line), Number(column), maps.get(file))})`;
  });
  return `unexpected ${name}${code ? ` [${code}]` : ""} ${frames.join(", ")}`.trim();
}

function placeOf(file: string, line: number, column: number, map: SourceMap | undefined): string {
  const origin = map?.findOrigin(line, column);
  if (!origin || !("fileName" in origin)) return `${basename(file)}:${line}:${column}`;
  return `${origin.fileName.replace(/^(\.\.\/)+/, "")}:${origin.lineNumber}`;
}

/** Source maps are read on demand. With --enable-source-maps, every cold start would pay for them. */
function mapOf(file: string): SourceMap | undefined {
  try {
    const path = file.startsWith("file:") ? fileURLToPath(file) : file;
    return new SourceMap(JSON.parse(readFileSync(`${path}.map`, "utf8")));
  } catch {
    // It is Node's own code, or a bundle that was copied without its map.
    return undefined;
  }
}
