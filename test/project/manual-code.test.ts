/** The TypeScript in the manual and in the exports' comments compiles, as a user would compile it. */
import { globSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { examplesIn } from "../support/manual.ts";

const ROOT = join(import.meta.dirname, "../..");

/** What the examples take as given. */
const GIVEN = `
  declare const producer: import("aws-cdk-lib/aws-iam").IGrantable, consumer: typeof producer;
  declare const publicKey: string, privateKey: string;`;

const IMPORTS_OF_COMMENTS = `
  import { createWriteStream } from "node:fs";
  import { pipeline } from "node:stream/promises";
  import { BucketCipher } from "bucket-cipher";
  import { connect, encrypt } from "bucket-cipher/client";
  import { startLocal } from "bucket-cipher/local";
  import { openOutput, readOutput } from "bucket-cipher/reader";
  declare const bucket: string;
`;

/** A piece of a CDK app goes inside a stack. */
const inStack = (code) =>
  code.includes("(this,") ? `function add(this: import("aws-cdk-lib").Stack) {\n${code}}` : code;

test("every example compiles under strict rules", async () => {
  const { write, path, shell } = workspace();
  mkdirSync(path("node_modules"));
  for (const name of ["aws-cdk-lib", "@types"])
    symlinkSync(join(ROOT, "node_modules", name), path(`node_modules/${name}`));
  symlinkSync(ROOT, path("node_modules/bucket-cipher"));
  write("package.json", '{ "type": "module" }');
  write("given.d.ts", GIVEN);

  const pages = globSync(["README.md", "docs/**/*.md"], { cwd: ROOT });
  const sources = globSync(["{client,local,infra}/**/*.ts"], { cwd: ROOT });
  const examples = [
    // The test of the recipes compiles those that make a stack.
    ...pages.flatMap(examplesIn).filter((code) => !code.includes("new BucketCipher(")),
    ...sources.flatMap(examplesIn).map((code) => IMPORTS_OF_COMMENTS + inStack(code)),
  ];
  expect(examples.length).toBeGreaterThan(10);
  expect(pages.filter((page) => readFileSync(join(ROOT, page), "utf8").includes("```js\n"))).toEqual([]);
  for (const [index, code] of examples.entries()) write(/^\/\/ (\S+\.ts)\n/.exec(code)?.[1] ?? `${index}.ts`, code);

  const flags = "--strict --noEmit --skipLibCheck --module nodenext --allowImportingTsExtensions --types node";
  expect(await shell(`"${ROOT}/node_modules/.bin/tsc" ${flags} *.ts`)).toMatchObject({ status: 0, text: "" });
});
