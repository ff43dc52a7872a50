/**
 * Tries each AWS call that an upload needs, in a way that leaves nothing behind. Each throws if the call would fail.
 */
import { DeleteObjectCommand, GetObjectCommand, ListObjectsV2Command, ListPartsCommand } from "@aws-sdk/client-s3";
import { SFNClient, StartExecutionCommand } from "@aws-sdk/client-sfn";
import { SendMessageCommand } from "@aws-sdk/client-sqs";
import { createClient } from "../../lib/aws/clients.ts";
import { isLostRace, isNamed } from "../../lib/contract/aws-errors.ts";
import { decodeKey } from "../../lib/contract/messages.ts";
import { type Address, routeFor } from "../../lib/contract/routing.ts";
import { isUnexpected } from "../../lib/contract/unexpected.ts";
import type { Deadline } from "../../lib/transfer/destination.ts";
import { head } from "../../lib/transfer/head.ts";
import {
  abortMultipart,
  createMultipart,
  invalidateMultipart,
  openMultipartsTo,
} from "../../lib/transfer/multipart.ts";
import type { Route } from "./routes.ts";
import type { Services } from "./services.ts";

/** SQS allows neither this character nor so long a delay. */
const INVALID_MESSAGE = { MessageBody: "\uFFFF", DelaySeconds: 901 };

export class Probes {
  readonly #services: Services;
  readonly #deadline: Deadline;
  readonly #options: { readonly abortSignal: AbortSignal };

  constructor(services: Services, deadline: Deadline) {
    this.#services = services;
    this.#deadline = deadline;
    this.#options = { abortSignal: deadline.work };
  }

  /** Only a real upload makes S3 use the inbox's KMS key. Returns false if the route has none. */
  async readUpload(route: Route, Bucket: string): Promise<boolean> {
    const { s3, routes } = this.#services;
    const listing = new ListObjectsV2Command({ Bucket, Prefix: route.prefix, EncodingType: "url" });
    const { Contents = [], EncodingType } = await s3.send(listing, this.#options);
    const [newest] = Contents.filter(({ Size }) => Size)
      .sort((a, b) => Number(b.LastModified) - Number(a.LastModified))
      .map(({ Key = "" }) => (EncodingType === "url" && decodeKey(Key)) || Key)
      .filter((key) => routeFor(routes, key) === route);
    if (newest === undefined) return false;
    try {
      const { Body } = await s3.send(new GetObjectCommand({ Bucket, Key: newest, Range: "bytes=0-0" }), this.#options);
      await Body?.transformToByteArray();
      return true;
    } catch (error) {
      // The upload has just gone, or is archived, or uses SSE-C. That says nothing about other uploads.
      if (["NoSuchKey", "InvalidObjectState", "InvalidRequest"].some((name) => isNamed(error, name))) return false;
      throw error;
    }
  }

  /** Begins an object and aborts it. Under a KMS key, it is the part that first needs `kms:Decrypt`. */
  async write(
    to: Address,
    headers: Parameters<typeof createMultipart>[1] = {},
    { listsParts = false } = {},
  ): Promise<void> {
    const { s3, reporter } = this.#services;
    const destination = { s3, to, deadline: this.#deadline, warn: reporter.warn };
    const UploadId = await createMultipart(destination, headers);
    try {
      await invalidateMultipart(destination, UploadId);
      if (listsParts) await s3.send(new ListPartsCommand({ Bucket: to.bucket, Key: to.key, UploadId }), this.#options);
    } finally {
      await abortMultipart(destination, UploadId);
    }
  }

  async head(address: Address): Promise<void> {
    await head(this.#services.s3, address, this.#deadline.work);
  }

  /** The name is not there, so the condition fails, and no delete marker is made. */
  async remove(upload: Address, output: Address): Promise<void> {
    const { s3 } = this.#services;
    await Promise.all([upload, output].map((address) => openMultipartsTo(s3, address, this.#deadline.work)));
    const command = new DeleteObjectCommand({ Bucket: upload.bucket, Key: upload.key, IfMatch: `"${"0".repeat(32)}"` });
    await s3.send(command, this.#options).catch((error) => isLostRace(error) || Promise.reject(error));
  }

  send(QueueUrl: string): Promise<string | undefined> {
    const command = new SendMessageCommand({ QueueUrl, ...INVALID_MESSAGE });
    return refusedAs(/Invalid(ParameterValue|MessageContents)/, this.#services.sqs.send(command, this.#options));
  }

  async publish(TopicArn: string): Promise<string | undefined> {
    const { SNSClient, PublishCommand } = await import("../../lib/aws/sns-client.ts");
    const sns = createClient(SNSClient, { ...this.#services.connection, region: TopicArn.split(":")[3] });
    const command = new PublishCommand({ TopicArn, Message: "", MessageStructure: "none" });
    return refusedAs(/^InvalidParameter/, sns.send(command, this.#options));
  }

  start(stateMachineArn: string): Promise<string | undefined> {
    const sfn = createClient(SFNClient, this.#services.connection);
    const command = new StartExecutionCommand({ stateMachineArn, input: "not JSON" });
    return refusedAs(/^InvalidExecutionInput/, sfn.send(command, this.#options));
  }
}

/**
 * For a call that could not be undone, and so is deliberately invalid. The expected validation error shows that IAM
 * allowed it. Returns the reason if the response shows nothing either way.
 */
async function refusedAs(expectedError: RegExp, call: Promise<unknown>): Promise<string | undefined> {
  const error = await call.then(
    () => undefined,
    (thrown: Error) => thrown,
  );
  if (!error || expectedError.test(error.name)) return undefined;
  if (isUnexpected(error)) return "it was refused, with a response that could not be parsed";
  throw error;
}
