import { spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../support/data.ts";

const ROOT = join(import.meta.dirname, "../..");

/** Lints a project that has our configuration, and one file that imports another. */
function isRefused(importer, imported) {
  const folder = scratchFolder();
  for (const name of ["biome.json", ".gitignore"]) copyFileSync(join(ROOT, name), join(folder, name));
  const path = imported.startsWith("@") ? imported : relative(dirname(importer), imported);
  mkdirSync(join(folder, dirname(importer)), { recursive: true });
  writeFileSync(join(folder, importer), `export { a } from "${path}";\n`);
  const { stderr } = spawnSync(join(ROOT, "node_modules/.bin/biome"), ["lint", importer], { cwd: folder });
  return String(stderr).includes("noRestrictedImports");
}

test.for([
  ["lib/cipher/xor/a.ts", "cli/main.ts"],
  ["lib/cipher/a.ts", "lib/aws/s3.ts"],
  ["lib/cipher/a.ts", "@aws-sdk/client-s3"],
  ["lib/contract/a.ts", "lib/cipher/cipher.ts"],
  ["lib/transfer/a.ts", "lib/receipts/store.ts"],
  ["lib/settings/a.ts", "functions/commit/run.ts"],
  ["functions/commit/a.ts", "functions/queue/batch.ts"],
  ["functions/a.ts", "client/list.ts"],
  ["client/walk/a.ts", "functions/commit/run.ts"],
  ["client/a.ts", "cli/terminal/terminal.ts"],
  ["client/a.ts", "local/pipeline.ts"],
  ["local/a.ts", "cli/files/keys.ts"],
  ["infra/route/a.ts", "cli/main.ts"],
  ["cli/commands/a.ts", "functions/commit/run.ts"],
])("lint refuses an import by %s of %s", ([importer, imported]) => {
  expect(isRefused(importer, imported)).toBe(true);
});

test.for([
  ["lib/transfer/a.ts", "lib/cipher/cipher.ts"],
  ["local/a.ts", "functions/queue/batch.ts"],
])("lint allows an import by %s of %s", ([importer, imported]) => {
  expect(isRefused(importer, imported)).toBe(false);
});
