/** The app behind `npx cdk deploy`. */
import { readFileSync } from "node:fs";
import { App, Stack } from "aws-cdk-lib";
import { DEFAULT_STACK_NAME } from "../functions/contract/outputs.ts";
import { BucketCipher } from "./bucket-cipher.ts";
import { propsFromContext, SETTING_NAMES } from "./settings.ts";

try {
  const cdkJson: object = JSON.parse(readFileSync("cdk.json", "utf8"));
  const misplaced = SETTING_NAMES.find((name) => name in cdkJson);
  if (misplaced) throw new Error(`in cdk.json, move ${misplaced} inside "context"`);

  const app = new App({ autoSynth: false });
  const { stackName = DEFAULT_STACK_NAME, ...settings } = app.node.getAllContext();
  const description = "bucket-cipher: encrypts each upload to an inbox bucket into an output bucket";
  const stack = new Stack(app, DEFAULT_STACK_NAME, { stackName, description });
  new BucketCipher(stack, "Cipher", propsFromContext(stack, settings));
  app.synth();
} catch (error) {
  console.error(`bucket-cipher: ${(error as Error).message}`);
  process.exitCode = 1;
}
