import { Readable } from "node:stream";
import { HeadObjectCommand, type PutObjectCommand, S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { httpStatus } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import { createBucketClient, type Handler, type HttpRequest, type SendOptions, sendWith } from "./bucket-client.ts";
import { type Connection, createClient } from "./clients.ts";
import { createHttpHandler } from "./http.ts";
import { Sha256 } from "./sha256.ts";

/** Cached middleware keeps the first command of each kind for good, and so its body too. */
const MAX_CACHED_BODY = 2 * MiB;

/**
 * A client that finds each bucket's region and remembers it. The SDK's own `followRegionRedirects` is redirected
 * on every request, and cannot send a stream twice.
 */
export function createS3Client(connection: Connection): S3Client {
  const http = (connection.requestHandler as Handler | undefined) ?? createHttpHandler();
  const sha256 = Sha256 as S3ClientConfig["sha256"];
  // This client sends nothing itself. The reader copies its settings to its clients for other services.
  const home = createClient<S3Client, S3ClientConfig & Connection>(S3Client, {
    ...connection,
    requestHandler: http,
    sha256,
  });
  // The signer is cached, since the SDK would build one for each request. Each request names its own region.
  let signer: ReturnType<typeof home.config.signer> | undefined;
  const shared = { ...connection, sha256, signer: () => (signer ??= home.config.signer()) };
  const clients = new Map<string | undefined, S3Client>();
  const answered = new Set<string | undefined>();

  function clientFor(bucket: string | undefined): S3Client {
    const client = clients.get(bucket) ?? createBucketClient(shared, http);
    clients.set(bucket, client);
    return client;
  }

  async function send(command: PutObjectCommand, options?: SendOptions): Promise<unknown> {
    const { Bucket, Key, Body } = command.input;
    const isStream = Body instanceof Readable;
    if (isStream && !answered.has(Bucket)) {
      await send(new HeadObjectCommand({ Bucket, Key }) as never, options).catch(() => {});
    }
    const client = clientFor(Bucket);
    const isCached = !isStream && !(Buffer.isBuffer(Body) && Body.length > MAX_CACHED_BODY);
    try {
      return await sendWith(client, command, options, isCached);
    } catch (error) {
      const region = redirectionOf(error);
      if (!region || region === (await client.config.region())) throw error;
      if (clients.get(Bucket) === client) clients.set(Bucket, createBucketClient({ ...shared, region }, http));
      if (isStream) throw new Error(`bucket ${Bucket} is in ${region}`);
      return sendWith(clientFor(Bucket), command, options, isCached);
    } finally {
      answered.add(Bucket);
    }
  }
  return Object.assign(home, { send });
}

function redirectionOf(error: unknown): string | undefined {
  const { $response } = error as { $response?: Pick<HttpRequest, "headers"> };
  return [301, 307, 400].includes(httpStatus(error) ?? 0) ? $response?.headers["x-amz-bucket-region"] : undefined;
}
