/** `retry` and `dismiss`: taking dead letters out of their queue. */
import { DeleteMessageBatchCommand } from "@aws-sdk/client-sqs";
import { type Hint, messageFor } from "../../functions/contract/messages.ts";
import { sendDeadLetter } from "../../functions/runtime/sqs.ts";
import { type DeadLetter, withDeadLetters } from "../deployment/dead-letters.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { batchesOf, enqueue } from "../deployment/queue.ts";
import { asUpload, isMeantBy } from "../deployment/routes.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { complain, countOf, print } from "../terminal/terminal.ts";

interface Choice extends OperatorOptions {
  /** The messages that name no object. */
  readonly malformed?: boolean;
}

export async function retry(names: string[], options: OperatorOptions): Promise<void> {
  const deployment = await findDeployment(options);
  const malformed = names.length === 0 && options.route === undefined;
  const isWanted = (key: string): boolean =>
    malformed || (names.length === 0 && asUpload(deployment, key) !== undefined);
  // Sent before they are deleted: a message that comes twice does no harm, and one that is lost does.
  await takeOut(
    deployment,
    { names, malformed, isWanted },
    (bodies) => enqueue(deployment, bodies),
    (retried) => (options.json ? JSON.stringify({ retried }) : `${countOf(retried, "failure")} sent through again`),
  );
}

export async function dismiss(names: string[], options: Choice): Promise<void> {
  const { malformed = false, json } = options;
  if (names.length === 0 && !malformed) throw new UsageError("name the failures to dismiss, as `status` shows them");
  await takeOut(await findDeployment(options), { names, malformed }, undefined, (dismissed) =>
    json ? JSON.stringify({ dismissed }) : `${countOf(dismissed, "failure")} dismissed; no object was deleted`,
  );
}

async function takeOut(
  deployment: Deployment,
  { names, malformed, isWanted }: { names: string[]; malformed: boolean; isWanted?(key: string): boolean },
  resend: ((bodies: string[]) => Promise<void>) | undefined,
  summary: (count: number) => string,
): Promise<void> {
  const { sqs, outputs } = deployment;
  const queueUrl = outputs.DeadLetterQueueUrl;
  const isChosen = ({ key }: Hint): boolean =>
    isWanted?.(key) || names.some((name) => isMeantBy(deployment, name, key));
  // One event that can be read in two ways is still one failure.
  const othersIn = ({ hints, body }: DeadLetter): Hint[] =>
    /"detail(-type)?\\?"/.test(body) ? [] : hints.filter((hint) => !isChosen(hint));

  const taken = await withDeadLetters(deployment, async (letters) => {
    const chosen = letters.filter(({ hints }) => (hints.length === 0 ? malformed : hints.some(isChosen)));
    for (const batch of batchesOf(chosen)) {
      await resend?.(
        batch.map((letter) =>
          othersIn(letter).length === 0 ? letter.body : messageFor(...letter.hints.filter(isChosen)),
        ),
      );
      for (const letter of batch.filter((each) => othersIn(each).length > 0)) {
        await sendDeadLetter(
          sqs,
          { queueUrl, body: messageFor(...othersIn(letter)), cause: letter.cause },
          interrupted,
        );
      }
      const entries = batch.map(({ id, receiptHandle }) => ({ Id: id, ReceiptHandle: receiptHandle }));
      const { Failed: [failed] = [] } = await sqs.send(
        new DeleteMessageBatchCommand({ QueueUrl: queueUrl, Entries: entries }),
      );
      if (failed) {
        throw new Error(`the dead-letter queue kept a message (${failed.Code}); it is safe to run this again`);
      }
    }
    return chosen;
  });
  await print(summary(taken.length));
  const keys = taken.flatMap(({ hints }) => hints.map(({ key }) => key));
  const unknown = names.filter((name) => !keys.some((key) => isMeantBy(deployment, name, key)));
  for (const name of unknown) complain(`${name}: no failure by this name; see \`bucket-cipher status\``);
  if (unknown.length > 0) throw new AlreadyReported();
}
