import pMap from "p-map";
import { readersFor } from "../../../client/readers.ts";
import { currentLabelOf } from "../../../client/stack/current-keys.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../../../client/stack/deployment.ts";
import { PARALLEL_LOOKS } from "../../../client/stack/receipts.ts";
import { asUpload, type DeployedRoute } from "../../../client/stack/routes.ts";
import { EarlierOutputs } from "../../../client/verify/earlier-outputs.ts";
import { type Examination, examine, examineQuickly } from "../../../client/verify/examination.ts";
import type { Finding } from "../../../client/verify/finding.ts";
import { Bookmark } from "../../../client/walk/bookmark.ts";
import { each, memoryToDownload } from "../../../client/walk/each.ts";
import { sayNothingMatches } from "../../../client/walk/left-out.ts";
import { nameOf, type Question, questionOf } from "../../../client/walk/look.ts";
import { type Entry, walk } from "../../../client/walk/walk.ts";
import { type KeyOptions, loadKeyring, namesAKey } from "../../files/keys.ts";
import { AlreadyReported, explain, UsageError } from "../../terminal/errors.ts";
import { onInterruptSay } from "../../terminal/interrupt.ts";
import { Report } from "./report.ts";

export interface VerifyOptions extends OperatorOptions, KeyOptions {
  readonly quick?: boolean;
  readonly startAfter?: string;
}

export async function verify(text: string, options: VerifyOptions): Promise<void> {
  const { quick: isQuick, startAfter: after } = options;
  if (isQuick && namesAKey(options)) throw new UsageError("--quick opens nothing, so it takes no key");
  onInterruptSay("the rest was not checked");
  const keyring = await loadKeyring(options);
  const deployment = await findDeployment(options);
  const question = questionOf(deployment, text);
  const readerOf = readersFor(deployment, keyring, options.kmsKey);
  const examination = isQuick ? undefined : await examinationOf(question, readerOf);
  const report = new Report(options);

  const checking = each(walk({ ...question, after, isQuick }), {
    verb: "verifying",
    bookmark: new Bookmark(after),
    nameOf: ({ position }) => position,
    memoryFor: ({ output }) => (isQuick ? 0 : memoryToDownload({ size: 2 * (output?.size ?? 0) })),
    work: async (entry, meter) => (examination ? examine(examination, entry, meter) : examineQuickly(entry)),
    report: (finding) => finding && report.add(finding),
    reportFailure: (error, entry) => report.add(unreadable(deployment, entry, error)),
  });
  await report.during(checking);

  if (report.isEmpty) sayNothingMatches(text);
  await report.end(question.leftOut.report());
  if (report.hasProblems) throw new AlreadyReported();
}

async function examinationOf(question: Question<Deployment>, readerOf: Examination["readerOf"]): Promise<Examination> {
  const { buckets } = question;
  const labelOf = async (route: DeployedRoute) => [route, await currentLabelOf(buckets, route)] as const;
  const labels = new Map(await pMap(buckets.chosen, labelOf, { concurrency: PARALLEL_LOOKS }));
  return { ...question, readerOf, today: (route) => labels.get(route), earlier: new EarlierOutputs(question) };
}

function unreadable(deployment: Deployment, { upload, output, position }: Entry, error: unknown): Finding {
  const key = upload?.key ?? (output ? nameOf(deployment, output) : position);
  return { key, route: asUpload(deployment, key)?.route.name, state: "unreadable", cause: explain(error) };
}
