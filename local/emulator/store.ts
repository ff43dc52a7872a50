import { crc32 } from "node:zlib";
import { compareNames } from "../../lib/contract/text.ts";
import { crc32ToBase64 } from "../../lib/transfer/framing.ts";
import { type MultipartUpload, S3Error, type S3Object, S3Store } from "./fauxqs.ts";

type Args<Method extends "putObject" | "createMultipartUpload" | "completeMultipartUpload" | "listObjects"> =
  Parameters<S3Store[Method]>;

interface Notes {
  readonly checksumType?: string;
  /** The object has been written or deleted since the upload began. */
  isOvertaken?: boolean;
  wasDeleted?: boolean;
}

/** fauxqs's object store, brought closer to S3 wherever the pipeline would notice the difference. */
export class Store extends S3Store {
  /** fauxqs does not pass this header of Create on, so it is left here just before. */
  nextChecksumType: string | undefined;
  readonly #notes = new WeakMap<MultipartUpload, Notes>();

  objectsIn(bucket: string): S3Object[] {
    const { buckets } = this as unknown as { buckets: Map<string, Map<string, S3Object>> };
    return [...(buckets.get(bucket)?.values() ?? [])];
  }

  openMultiparts(): MultipartUpload[] {
    return [...this.multipartUploads.values()];
  }

  notesOn(multipart: MultipartUpload): Notes {
    return this.#notes.get(multipart) ?? {};
  }

  override putObject(...args: Args<"putObject">): S3Object {
    const [bucket, key, body, , , , checksum] = args;
    if (checksum?.algorithm === "CRC32" && checksum.type === "FULL_OBJECT") checkCrc32(body, checksum.value);
    this.#tellMultiparts(bucket, key, { isOvertaken: true });
    const object = super.putObject(...args);
    object.lastModified = roundedUp(object.lastModified);
    return object;
  }

  override deleteObject(bucket: string, key: string): void {
    if (this.peekObject(bucket, key)) this.#tellMultiparts(bucket, key, { isOvertaken: true, wasDeleted: true });
    super.deleteObject(bucket, key);
  }

  override createMultipartUpload(...args: Args<"createMultipartUpload">): string {
    const id = super.createMultipartUpload(...args);
    this.#notes.set(this.getMultipartUpload(id) as MultipartUpload, { checksumType: this.nextChecksumType });
    this.nextChecksumType = undefined;
    return id;
  }

  override uploadPart(id: string, number: number, body: Buffer, checksum?: string): ReturnType<S3Store["uploadPart"]> {
    if (checksum && this.getMultipartUpload(id)?.checksumAlgorithm === "CRC32") checkCrc32(body, checksum);
    return super.uploadPart(id, number, body, checksum);
  }

  override completeMultipartUpload(...args: Args<"completeMultipartUpload">): S3Object {
    const multipart = this.getMultipartUpload(args[0]) as MultipartUpload;
    const { checksumType, wasDeleted } = this.notesOn(multipart);
    if (wasDeleted) {
      // S3's guide allows this: it reports success, and the object never appears.
      this.abortMultipartUpload(multipart.uploadId);
      return { key: multipart.key, etag: '"discarded"' } as S3Object;
    }
    const object = super.completeMultipartUpload(...args);
    this.#tellMultiparts(multipart.bucket, multipart.key, { isOvertaken: true });
    object.lastModified = roundedUp(multipart.initiated);
    if (checksumType === "FULL_OBJECT" && multipart.checksumAlgorithm === "CRC32") {
      object.checksumType = "FULL_OBJECT";
      object.checksumValue = crc32ToBase64(crc32(object.body));
    }
    return object;
  }

  /** fauxqs sorts by locale but pages by code unit, which skips keys. Here both go by UTF-8, as in S3. */
  override listObjects(...[bucket, options = {}]: Args<"listObjects">): ReturnType<S3Store["listObjects"]> {
    const { prefix, delimiter, maxKeys = 1000, marker = "", startAfter = marker } = options;
    const all = super.listObjects(bucket, { prefix, delimiter, maxKeys: Infinity });
    const names = [...all.objects.map(({ key }) => key), ...all.commonPrefixes]
      .filter((name) => compareNames(name, startAfter) > 0)
      .sort(compareNames);
    const page = new Set(names.slice(0, maxKeys));
    return {
      objects: all.objects.filter(({ key }) => page.has(key)).sort((a, b) => compareNames(a.key, b.key)),
      commonPrefixes: all.commonPrefixes.filter((prefix) => page.has(prefix)),
      isTruncated: page.size < names.length,
    };
  }

  #tellMultiparts(bucket: string, key: string, news: Notes): void {
    for (const multipart of this.openMultiparts()) {
      if (multipart.bucket === bucket && multipart.key === key) Object.assign(this.notesOn(multipart), news);
    }
  }
}

/** S3 keeps whole seconds, so an object's time is usually a little after that of its event. */
function roundedUp(time: Date): Date {
  return new Date(Math.ceil(time.getTime() / 1000) * 1000);
}

function checkCrc32(body: Buffer, expected: string): void {
  if (crc32ToBase64(crc32(body)) !== expected) {
    throw new S3Error("BadDigest", "The CRC32 does not match the body.", 400);
  }
}
