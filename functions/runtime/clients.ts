import { S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { createHttpHandler } from "./http.ts";

/** Where and as whom to connect. Whatever is left out, the SDK finds in its usual way. */
export type Connection = Pick<
  S3ClientConfig,
  "region" | "profile" | "credentials" | "requestHandler" | "retryStrategy"
> & { readonly endpoint?: string };

type Client = { readonly middlewareStack: object };
type Request = { protocol: string; hostname: string; headers: Record<string, string> };

/** With no logger, the SDK tells the console that a streamed request cannot be retried, though we do retry it. */
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** Builds any SDK client with stall detection, more retries, and errors that say which call failed. */
export function createClient<C extends Client, Config extends Connection>(
  Client: new (config: Config) => C,
  config: Config,
): C {
  const client = new Client({ maxAttempts: 5, requestHandler: createHttpHandler(), logger: SILENT, ...config });
  (client.middlewareStack as S3Client["middlewareStack"]).add(
    (next, context) => (args) =>
      next(args).catch((error: Error) => {
        const { Bucket, Key = "", SecretId } = args.input as Record<string, string | undefined>;
        const subject = Bucket ? `s3://${Bucket}/${Key}` : (SecretId ?? "");
        const operation = `${context.commandName?.replace(/Command$/, "")} ${subject}`.trim();
        throw Object.assign(error, { operation });
      }),
    { step: "initialize" },
  );
  return client;
}

export function createS3Client(connection: Connection): S3Client {
  const s3 = createClient<S3Client, S3ClientConfig & Connection>(S3Client, {
    ...connection,
    expectContinueHeader: false,
    // The SDK would hash some of the uploader's algorithms in plain JavaScript, and reject others.
    responseChecksumValidation: "WHEN_REQUIRED",
  });
  s3.middlewareStack.add(
    (next) => (args) => {
      skipPayloadHash(args.request as Request);
      return next(args);
    },
    { step: "build", priority: "low" },
  );
  return s3;
}

/** A private channel and a signed CRC32 already cover the body, and SHA-256 would be the largest CPU cost. */
function skipPayloadHash({ protocol, hostname, headers }: Request): void {
  const isPrivate = protocol === "https:" || hostname === "127.0.0.1";
  if (isPrivate && headers["x-amz-checksum-crc32"]) headers["x-amz-content-sha256"] = "UNSIGNED-PAYLOAD";
}
