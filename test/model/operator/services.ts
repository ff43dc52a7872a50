/**
 * The SDK's commands, answered without HTTP, which makes a schedule about thirty times as quick. S3's rules are the
 * emulator's. The other models, and the tests of each command, go through the real SDK.
 */
import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { crc32ToBase64 } from "../../../lib/transfer/framing.ts";
import { checkConditionalWrite, S3Error } from "../../../local/emulator/fauxqs.ts";
import { applyS3Rules } from "../../../local/emulator/s3-rules.ts";

export function s3Calls(store) {
  function check(method, { Bucket, Key, UploadId, PartNumber, ...input }, xml = "") {
    const headers = {
      "if-match": input.IfMatch,
      "if-none-match": input.IfNoneMatch,
      "x-amz-mp-object-size": input.MpuObjectSize,
      "x-amz-copy-source": input.CopySource,
      "x-amz-copy-source-if-match": input.CopySourceIfMatch,
    };
    const query = { uploadId: UploadId, partNumber: PartNumber };
    applyS3Rules(store, { method, bucket: Bucket, key: Key, query, headers }, Buffer.from(xml));
    if (method === "PUT" && !UploadId) checkConditionalWrite(headers, store.peekObject(Bucket, Key));
  }

  function HeadObject({ Bucket, Key, ChecksumMode }) {
    const { etag, body, lastModified, contentType, metadata, checksumValue } = store.headObject(Bucket, Key);
    return {
      ETag: etag,
      ContentLength: body.length,
      LastModified: lastModified,
      ContentType: contentType,
      Metadata: { ...metadata },
      ChecksumCRC32: ChecksumMode && checksumValue,
    };
  }

  function UploadPart(input) {
    check("PUT", input);
    const body = Buffer.from(input.Body);
    const ChecksumCRC32 = crc32ToBase64(crc32(body));
    return { ETag: store.uploadPart(input.UploadId, input.PartNumber, body, ChecksumCRC32).etag, ChecksumCRC32 };
  }

  return {
    HeadObject,
    UploadPart,
    GetObjectTagging: (input) => HeadObject(input) && { TagSet: [] },
    GetObject(input) {
      const { etag, body } = store.getObject(input.Bucket, input.Key);
      if (input.IfMatch && input.IfMatch !== etag) throw new S3Error("PreconditionFailed", "Another ETag.", 412);
      const [first = 0, last = body.length - 1] = input.Range?.match(/\d+/g).map(Number) ?? [];
      const piece = Buffer.from(body.subarray(first, last + 1));
      const Body = Object.assign(Readable.from([piece]), { transformToString: async () => piece.toString() });
      const ContentRange = input.Range && `bytes ${first}-${last}/${body.length}`;
      return { ...HeadObject(input), Body, ContentRange, ContentLength: piece.length };
    },
    PutObject(input) {
      check("PUT", input);
      const { Bucket, Key, ContentType, Metadata } = input;
      const body = Buffer.from(input.Body);
      const checksum = { algorithm: "CRC32", type: "FULL_OBJECT", value: crc32ToBase64(crc32(body)) };
      return { ETag: store.putObject(Bucket, Key, body, ContentType, Metadata, {}, checksum).etag };
    },
    DeleteObject(input) {
      check("DELETE", input);
      store.deleteObject(input.Bucket, input.Key);
    },
    ListObjectsV2({ Bucket, Prefix: prefix, Delimiter: delimiter, StartAfter: startAfter }) {
      const { objects } = store.listObjects(Bucket, { prefix, delimiter, startAfter });
      const entryOf = ({ key, body, etag, lastModified }) => ({
        Key: key,
        Size: body.length,
        ETag: etag,
        LastModified: lastModified,
      });
      return { Contents: objects.map(entryOf) };
    },
    CreateMultipartUpload({ Bucket, Key, ContentType, Metadata, ChecksumType }) {
      store.nextChecksumType = ChecksumType;
      return { UploadId: store.createMultipartUpload(Bucket, Key, ContentType, Metadata, {}, "CRC32") };
    },
    UploadPartCopy(input) {
      check("PUT", input);
      const [bucket, ...path] = input.CopySource.split("/").map(decodeURIComponent);
      return { CopyPartResult: UploadPart({ ...input, Body: store.getObject(bucket, path.join("/")).body }) };
    },
    CompleteMultipartUpload(input) {
      const { Parts } = input.MultipartUpload;
      const xml = Parts.map(
        (part) =>
          `<Part><PartNumber>${part.PartNumber}</PartNumber><ChecksumCRC32>${part.ChecksumCRC32}</ChecksumCRC32></Part>`,
      );
      check("POST", input, xml.join(""));
      const parts = Parts.map(({ PartNumber, ETag }) => ({ partNumber: PartNumber, etag: ETag }));
      return { ETag: store.completeMultipartUpload(input.UploadId, parts).etag };
    },
    AbortMultipartUpload(input) {
      check("DELETE", input);
      store.abortMultipartUpload(input.UploadId);
    },
    ListMultipartUploads({ Bucket, Prefix }) {
      const open = store.openMultiparts().filter(({ bucket, key }) => bucket === Bucket && key.startsWith(Prefix));
      return {
        Uploads: open.map(({ key, uploadId, initiated }) => ({ Key: key, UploadId: uploadId, Initiated: initiated })),
      };
    },
    ListParts(input) {
      check("HEAD", input);
      return {
        Parts: [...store.getMultipartUpload(input.UploadId).parts.keys()].map((PartNumber) => ({ PartNumber })),
      };
    },
  };
}

export class Queue {
  messages = [];
  #count = 0;

  get visible() {
    return this.messages.filter(({ visibleAt }) => visibleAt <= Date.now());
  }

  add(body, attributes = {}) {
    this.messages.push({ id: String(++this.#count), body, attributes, sentAt: Date.now(), visibleAt: 0, tries: 0 });
  }

  hide(id, seconds) {
    const message = this.messages.find((each) => each.id === id);
    if (message) message.visibleAt = Date.now() + 1000 * seconds;
  }

  remove(id) {
    this.messages = this.messages.filter((each) => each.id !== id);
  }
}

/** `queues` has each queue under its URL. */
export function sqsCalls(queues) {
  return {
    SendMessage: ({ QueueUrl, MessageBody, MessageAttributes }) => queues[QueueUrl].add(MessageBody, MessageAttributes),
    SendMessageBatch({ QueueUrl, Entries }) {
      for (const { MessageBody } of Entries) queues[QueueUrl].add(MessageBody);
    },
    ReceiveMessage({ QueueUrl, MaxNumberOfMessages, VisibilityTimeout }) {
      const taken = queues[QueueUrl].visible.slice(0, MaxNumberOfMessages);
      for (const { id } of taken) queues[QueueUrl].hide(id, VisibilityTimeout);
      const Messages = taken.map(({ id, body, attributes, sentAt }) => ({
        MessageId: id,
        ReceiptHandle: id,
        Body: body,
        MessageAttributes: attributes,
        Attributes: { SentTimestamp: String(sentAt) },
      }));
      return { Messages };
    },
    ChangeMessageVisibility: (input) => queues[input.QueueUrl].hide(input.ReceiptHandle, input.VisibilityTimeout),
    ChangeMessageVisibilityBatch({ QueueUrl, Entries }) {
      for (const { ReceiptHandle, VisibilityTimeout } of Entries)
        queues[QueueUrl].hide(ReceiptHandle, VisibilityTimeout);
    },
    DeleteMessageBatch({ QueueUrl, Entries }) {
      for (const { ReceiptHandle } of Entries) queues[QueueUrl].remove(ReceiptHandle);
    },
    GetQueueAttributes({ QueueUrl }) {
      const { messages, visible } = queues[QueueUrl];
      const Attributes = {
        ApproximateNumberOfMessages: visible.length,
        ApproximateNumberOfMessagesNotVisible: messages.length - visible.length,
      };
      return { Attributes };
    },
  };
}
