import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { keyText } from "../support/pgp.ts";

const ROOT = join(import.meta.dirname, "../..");
const EXAMPLE = join(ROOT, "examples/partners");
const COMPILE = `"${ROOT}/node_modules/.bin/tsc" --strict --noEmit --skipLibCheck --module nodenext app.ts`;

/** A copy of an example, in a project that has installed the package. */
function withPackage(example) {
  const project = workspace();
  const { path, write } = project;
  cpSync(example, path("."), { recursive: true });
  mkdirSync(path("node_modules"));
  for (const name of ["aws-cdk-lib", "express", "@types"]) {
    symlinkSync(join(ROOT, "node_modules", name), path(`node_modules/${name}`));
  }
  symlinkSync(ROOT, path("node_modules/bucket-cipher"));
  write("package.json", '{ "type": "module" }');
  return project;
}

test("the example runs files both ways, refuses a forgery, and traces them", async () => {
  const { status, text, stderr } = await workspace().shell(`bash "${EXAMPLE}/run.sh"`);
  expect(status, stderr).toBe(0);
  expect(text.match(/^(pay|balance|claim) .*/gm)).toEqual([
    "pay 100 to account 42",
    "balance 900",
    "balance 900",
    "claim 7",
  ]);
  expect(text.match(/(?<=Z {2})\S+ {2}\S+/g)).toEqual([
    "encrypted  to-bank/pay.csv",
    "re-encrypted  from-bank/statement.csv.PGP",
    "failed  from-bank/statement.csv.PGP",
  ]);
  expect(text).toMatch(/cause +.*signed by/);
});

test("its cdk.json and its app make the same stack, of at most 50 resources", async () => {
  const { shell, write, read } = withPackage(EXAMPLE);
  for (const [name, key] of Object.entries({ bank: "partner", insurer: "curve", public: "us" }))
    write(`${name}.asc`, keyText(key));
  // Some properties hold the stack's name.
  write("app.ts", String(read("app.ts")).replace("BucketCipherPartnersExample", "BucketCipher"));
  write("context.json", JSON.stringify(JSON.parse(read("cdk.json")).context));

  const { status, stderr } = await shell(
    `${COMPILE} &&
    CDK_OUTDIR=a node app.ts && CDK_OUTDIR=b CDK_CONTEXT_JSON=$(cat context.json) node "${ROOT}/dist/infra/app.cjs"`,
  );
  expect(status, stderr).toBe(0);
  const [fromApp, fromSettings] = ["a", "b"].map(
    (folder) => JSON.parse(read(`${folder}/BucketCipher.template.json`)).Resources,
  );
  expect(fromApp).toEqual(fromSettings);
  expect(Object.keys(fromApp).length).toBeLessThanOrEqual(50);
});

test("the web example compiles, and its app gives the server a role", async () => {
  const { shell, read } = withPackage(join(ROOT, "examples/web"));
  const flags = "--allowImportingTsExtensions --resolveJsonModule --types node";
  const { status, text, stderr } = await shell(`${COMPILE} ${flags} local.ts deployed.ts && CDK_OUTDIR=a node app.ts`);
  expect(status, text + stderr).toBe(0);
  expect(JSON.parse(read("a/BucketCipherWebExample.template.json")).Outputs).toHaveProperty("ServerRoleArn");
});
