import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import type * as Template from "../../infra/app/template.ts";
import { shellWord } from "../../lib/contract/text.ts";
import { fileError } from "../terminal/errors.ts";
import { print, say, warn } from "../terminal/terminal.ts";

interface TemplateOptions {
  readonly config?: string;
  readonly output: string;
}

export async function template({ config, output }: TemplateOptions): Promise<void> {
  const path = config ?? (existsSync("cdk.json") ? "cdk.json" : undefined);
  if (!path) say("There is no cdk.json here, so every setting has its default.");
  const folder = resolve(output);
  const file = path && resolve(path);
  // Paths of key files are relative to the folder of cdk.json.
  if (file && existsSync(file)) process.chdir(dirname(file));
  const { stackName, template, assets, warnings } = loadWithTheCdk().plainTemplate(file);
  for (const warning of warnings) warn(warning.replace(/ \[ack: .*\]$/, ""));
  try {
    // Earlier assets stay, since a rollback needs them.
    mkdirSync(join(folder, "assets"), { recursive: true });
    for (const [name, bytes] of assets) writeFileSync(join(folder, "assets", name), bytes);
    writeFileSync(join(folder, "template.json"), `${JSON.stringify(template, undefined, 1)}\n`);
  } catch (error) {
    throw fileError(output, error);
  }

  const parameters = Object.keys(template.Parameters).map(
    (name) => `${name}=${name.replace(/\B[A-Z](?=[a-z])/g, "_$&").toUpperCase()}`,
  );
  say("To deploy it, replace the words in capitals with your own values. The bucket must be in the stack's region.");
  await print(
    `aws s3 sync ${shellWord(join(output, "assets"))} s3://ASSET_BUCKET/`,
    `aws cloudformation deploy --template-file ${shellWord(join(output, "template.json"))} --s3-bucket ASSET_BUCKET --stack-name ${stackName} --capabilities CAPABILITY_IAM --parameter-overrides ${parameters.join(" ")}`,
  );
}

function loadWithTheCdk(): typeof Template {
  // The CDK's own validator would print its report over ours.
  process.env.CDK_VALIDATION ??= "false";
  try {
    return createRequire(import.meta.url)("../infra/template.cjs");
  } catch (error) {
    // The bundle includes every dependency except the CDK.
    const { code, requireStack = [] } = error as { code?: string; requireStack?: string[] };
    if (code !== "MODULE_NOT_FOUND" || !requireStack[0]?.endsWith("template.cjs")) throw error;
    throw new Error(
      "this command needs the CDK's library; run `npm install aws-cdk-lib constructs` where bucket-cipher is installed",
    );
  }
}
