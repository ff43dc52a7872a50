import type { Choice } from "../../client/resend/choose.ts";
import { clearFailuresOf, resend as resendUploads } from "../../client/resend/resend.ts";
import { NOT_KEPT } from "../../client/upload/kept-headers.ts";
import { countOf } from "../../lib/contract/text.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { AlreadyReported, explain } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { complain, print, say } from "../terminal/terminal.ts";

export async function resend(names: string[], options: Choice & OperatorOptions): Promise<void> {
  onInterruptSay("only what is named here was sent, and any failure of that may still be listed");
  const deployment = await deploymentFor(options);
  const copied: Upload[] = [];
  let failed = 0;
  for await (const outcome of resendUploads(deployment, names, options)) {
    if (!outcome.isDone) {
      failed++;
      complain(`${outcome.item}: ${explain(outcome.error)}`);
    } else if (outcome.value) {
      const { upload, problem } = outcome.value;
      copied.push(upload);
      say(`resent ${upload.key}${options.as === undefined ? "" : ` as ${options.as}`}`);
      if (problem) {
        failed++;
        complain(`${upload.key}: ${problem}`);
      }
    }
  }
  if (copied.length > 0) say(NOT_KEPT);
  const isCleared = copied.length === 0 || (await clearFailuresOf(deployment, copied));
  await print(options.json ? JSON.stringify({ resent: copied.length }) : `${countOf(copied.length, "upload")} resent`);
  if (failed > 0 || !isCleared) throw new AlreadyReported();
}
