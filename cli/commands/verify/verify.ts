import { UsageError } from "../../../client/errors.ts";
import { readersFor } from "../../../client/readers.ts";
import { verify as findings } from "../../../client/verify/verify.ts";
import { LeftOut } from "../../../client/walk/left-out.ts";
import type { Shard } from "../../../client/walk/shard.ts";
import { deploymentFor, type OperatorOptions } from "../../deployment.ts";
import { type KeyOptions, loadKeyring, namesAKey } from "../../files/keys.ts";
import { AlreadyReported } from "../../terminal/errors.ts";
import { onInterruptSay } from "../../terminal/interrupt.ts";
import { withObjectCount } from "../../terminal/progress.ts";
import { bookmarkAt, reportLeftOut, sayNothingMatches } from "../../terminal/walk-notes.ts";
import { Report } from "./report.ts";

export interface VerifyOptions extends OperatorOptions, KeyOptions {
  readonly quick?: boolean;
  readonly shard?: Shard;
  readonly startAfter?: string;
}

export async function verify(text: string, options: VerifyOptions): Promise<void> {
  const { quick: isQuick, shard } = options;
  if (isQuick && namesAKey(options)) throw new UsageError("--quick decrypts nothing, so it takes no key");
  onInterruptSay("the rest was not checked");
  const keyring = await loadKeyring(options);
  const deployment = await deploymentFor(options);
  const readerOf = readersFor(deployment, keyring, options);
  const bookmark = bookmarkAt(options.startAfter);
  const leftOut = new LeftOut();
  const report = new Report(options);

  const checking = withObjectCount("verifying", async ({ meter, count }) => {
    for await (const finding of findings(deployment, text, { isQuick, readerOf, meter, bookmark, leftOut, shard })) {
      await report.add(finding);
      count();
    }
  });
  await report.during(checking);

  if (report.isEmpty) sayNothingMatches(text, shard);
  await report.end(reportLeftOut(leftOut));
  if (report.hasProblems) throw new AlreadyReported();
}
