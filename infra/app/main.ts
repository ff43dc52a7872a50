/** The app behind `npx cdk deploy`. */

import { App, CliCredentialsStackSynthesizer } from "aws-cdk-lib";
import { BucketCipher } from "../bucket-cipher.ts";
import { ciphersFromFlags, ourSettings } from "./context.ts";
import { propsFromSettings } from "./props.ts";
import { createStack } from "./stack.ts";

const say = (message: string): void => console.error(`bucket-cipher: ${message}`);

try {
  const app = new App({ autoSynth: false });
  const settings = ourSettings(app.node.getAllContext(), say);
  const { stackName, assetBucket: fileAssetsBucketName } = settings;
  const synthesizer = fileAssetsBucketName ? new CliCredentialsStackSynthesizer({ fileAssetsBucketName }) : undefined;
  const stack = createStack(app, stackName, synthesizer);
  new BucketCipher(stack, "Cipher", propsFromSettings(stack, settings));
  app.synth();
  for (const setting of ciphersFromFlags(settings)) {
    say(`warning: ${setting} comes from -c alone. A deploy without it can go back to XOR, so put it in cdk.json.`);
  }
} catch (error) {
  say((error as Error).message);
  process.exitCode = 1;
}
