/** The app behind `npx cdk deploy`. */
import { App, Stack } from "aws-cdk-lib";
import { DEFAULT_STACK_NAME } from "../../functions/contract/outputs.ts";
import { BucketCipher } from "../bucket-cipher.ts";
import { ourSettings } from "./context.ts";
import { propsFromSettings } from "./props.ts";

const say = (message: string): void => console.error(`bucket-cipher: ${message}`);

try {
  const app = new App({ autoSynth: false });
  const settings = ourSettings(app.node.getAllContext(), say);
  const description = "bucket-cipher: encrypts each upload to an inbox bucket into an output bucket";
  const stack = new Stack(app, DEFAULT_STACK_NAME, {
    stackName: settings.stackName ?? DEFAULT_STACK_NAME,
    description,
  });
  new BucketCipher(stack, "Cipher", propsFromSettings(stack, settings));
  app.synth();
} catch (error) {
  say((error as Error).message);
  process.exitCode = 1;
}
