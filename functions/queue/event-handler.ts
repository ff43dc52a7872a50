import { BatchProcessor, EventType, processPartialResponse } from "@aws-lambda-powertools/batch";
import type { SQSBatchResponse, SQSEvent, SQSRecord } from "aws-lambda";
import { describeError } from "../../lib/contract/aws-errors.ts";
import { type Check, isSelfCheck } from "../../lib/contract/checks.ts";
import { KEY_CHECK } from "../../lib/contract/messages.ts";
import { type Invocation, withDeadline } from "../runtime/deadline.ts";
import { causeIn } from "../runtime/routes.ts";
import { checkSelf } from "../runtime/self-check.ts";
import type { Services } from "../runtime/services.ts";
import { Batch } from "./batch.ts";
import { objectProcessor } from "./object-processor.ts";

export type EventHandler = (
  payload: unknown,
  invocation?: Invocation,
) => Promise<SQSBatchResponse | Check[] | undefined>;

/** Returns the failed messages of an SQS batch. For any other event, it throws on failure. */
export function eventHandler(services: Services): EventHandler {
  const processObject = objectProcessor(services);
  return (payload, invocation) =>
    withDeadline(invocation, async (deadline) => {
      if (isSelfCheck(payload)) return checkSelf(services, payload, deadline);
      if ((payload as typeof KEY_CHECK | null)?.task === KEY_CHECK.task) return checkKeys(services);
      const batch = new Batch(services, deadline, processObject);
      if (!isFromSqs(payload)) return void (await batch.handleDirect(payload));
      const handle = (message: SQSRecord): Promise<void> => batch.handleMessage(message);
      return processPartialResponse(payload, handle, new BatchProcessor(EventType.SQS), {
        throwOnFullBatchFailure: false,
      });
    });
}

/** A route whose keys cannot be read does not keep the others from being checked. */
async function checkKeys({ routes, reporter }: Services): Promise<undefined> {
  const causes: string[] = [];
  for (const route of routes) {
    try {
      const expiries = (await (await route.settings()).cipher.expiries?.()) ?? [];
      const [first] = expiries.sort((a, b) => a.daysLeft - b.daysLeft);
      if (first) reporter.expiry?.(first, route.name);
    } catch (error) {
      causes.push(causeIn(route, describeError(error)));
    }
  }
  if (causes.length > 0) throw new Error(causes.join("; "));
}

function isFromSqs(payload: unknown): payload is SQSEvent {
  return (payload as Partial<SQSEvent> | null)?.Records?.[0]?.messageId !== undefined;
}
