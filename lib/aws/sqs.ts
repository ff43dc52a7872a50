import { SendMessageCommand, SQSClient, type SQSClientConfig } from "@aws-sdk/client-sqs";
import {
  CAUSE_ATTRIBUTE,
  encodeKey,
  type FailedRead,
  ROUTE_ATTRIBUTE,
  UPLOADS_ATTRIBUTE,
} from "../contract/messages.ts";
import { asciiJson } from "../contract/text.ts";
import { type Connection, createClient } from "./clients.ts";

export function createSqsClient(connection: Connection): SQSClient {
  return createClient<SQSClient, SQSClientConfig & Connection>(SQSClient, {
    ...connection,
    useQueueUrlAsEndpoint: false,
  });
}

export async function sendDeadLetter(
  sqs: SQSClient,
  letter: {
    readonly queueUrl: string;
    readonly body: string;
    readonly cause: string;
    readonly reads: readonly FailedRead[];
    /** The route of the message's first failure, if that route has a name. */
    readonly route?: string;
  },
  abortSignal: AbortSignal,
): Promise<void> {
  // A cause can quote an object's name, and SQS refuses some of the characters that a name may hold.
  const cause = letter.cause.slice(0, 4096).replace(/[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu, "\uFFFD");
  const command = new SendMessageCommand({
    QueueUrl: letter.queueUrl,
    MessageBody: letter.body,
    MessageAttributes: {
      [CAUSE_ATTRIBUTE]: { DataType: "String", StringValue: cause },
      [UPLOADS_ATTRIBUTE]: { DataType: "String", StringValue: asciiJson(letter.reads) },
      ...(letter.route && { [ROUTE_ATTRIBUTE]: { DataType: "String", StringValue: encodeKey(letter.route) } }),
    },
  });
  await sqs.send(command, { abortSignal });
}
