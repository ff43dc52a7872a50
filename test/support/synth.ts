import { App, Stack } from "aws-cdk-lib";
import { Template } from "aws-cdk-lib/assertions";
import { BucketCipher } from "../../dist/infra/index.cjs";

/** Synthesizes the built construct. `props` may be a function of the stack. */
export function synth(props = {}, context = {}) {
  const app = new App({ context });
  const stack = new Stack(app, "Test");
  const cipher = new BucketCipher(stack, "Cipher", typeof props === "function" ? props(stack) : props);
  return { app, stack, cipher, template: () => Template.fromStack(stack) };
}
