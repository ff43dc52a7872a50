import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DEFAULT_STACK_NAME } from "../../lib/contract/outputs.ts";

const EXAMPLES = join(import.meta.dirname, "../../examples");

test("no example would replace the user's stack, or another example's", () => {
  const namesIn = (example) => {
    const files = readdirSync(join(EXAMPLES, example)).filter((name) => ["app.ts", "cdk.json"].includes(name));
    const text = files.map((name) => readFileSync(join(EXAMPLES, example, name), "utf8")).join("");
    return new Set(text.match(/(?<=new Stack\(new App\(\), "|"stackName": ")\w+/g) ?? [DEFAULT_STACK_NAME]);
  };
  const names = readdirSync(EXAMPLES).flatMap((example) => [...namesIn(example)]);
  expect(names).not.toContain(DEFAULT_STACK_NAME);
  expect(new Set(names).size).toBe(names.length);
});
