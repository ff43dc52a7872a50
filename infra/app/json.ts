import { type ParseErrorCode, printParseErrorCode, visit } from "jsonc-parser";
import { nearMiss } from "../resources/checks.ts";

/** As `JSON.parse`, but an error gives its line, and a duplicate key is refused. */
export function parseStrictly(text: string): unknown {
  const objects: Map<string, number>[] = [];
  const refuse = (line: number, why: string): never => {
    throw new Error(`line ${line + 1}: ${why}`);
  };
  visit(text, {
    onObjectBegin: () => void objects.push(new Map()),
    onObjectEnd: () => void objects.pop(),
    onObjectProperty(name, _offset, _length, line) {
      const first = objects.at(-1)?.get(name);
      if (first !== undefined)
        refuse(line, `"${name}" appears twice, and the one on line ${first + 1} would be dropped; keep one`);
      if (objects.length === 1 && name !== "context" && nearMiss(name, ["context"]))
        refuse(line, `"${name}" is not read; write "context"`);
      objects.at(-1)?.set(name, line);
    },
    onComment: (_offset, _length, line) => refuse(line, "JSON allows no comments; take this one out"),
    onError(code: ParseErrorCode, offset, _length, line) {
      const before = text.slice(0, offset).trimEnd();
      const isTrailingComma = before.endsWith(",") && /[\]}]/.test(text.charAt(offset));
      if (isTrailingComma)
        refuse(before.split("\n").length - 1, "JSON allows no comma after the last item; take it out");
      refuse(
        line,
        `not valid JSON: ${printParseErrorCode(code)
          .replace(/\B[A-Z]/g, " $&")
          .toLowerCase()}`,
      );
    },
  });
  return JSON.parse(text);
}
