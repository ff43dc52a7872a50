/** An S3 client for one bucket, set up so that a small request costs as little CPU as the SDK allows. */
import { AsyncLocalStorage } from "node:async_hooks";
import { addAbortListener } from "node:events";
import { type PutObjectCommand, S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { type Connection, createClient } from "./clients.ts";
import type { createHttpHandler } from "./http.ts";

export type Handler = Pick<ReturnType<typeof createHttpHandler>, "handle">;
export type SendOptions = { readonly abortSignal?: AbortSignal };
export type HttpRequest = { protocol: string; hostname: string; headers: Record<string, string> };

/** SDK middleware that runs on every request, and does nothing for us. */
export const NEEDLESS_MIDDLEWARE = [
  "loggerMiddleware",
  "regionRedirectMiddleware",
  "regionRedirectEndpointMiddleware",
  "addExpectContinueMiddleware",
  "getUserAgentMiddleware",
];

/** The SDK ignores `cacheMiddleware` when `send` is given options, so the options travel in AsyncLocalStorage. */
const sending = new AsyncLocalStorage<{ readonly options?: SendOptions; unsigned?: HttpRequest["headers"] }>();

/** Users write these headers, in any alphabet. S3 does not need them signed. */
const FREE_TEXT_HEADERS = ["content-disposition", "content-language", "content-type", "cache-control"];

/** Requests that share cached middleware share its endpoint too, so each bucket needs a client of its own. */
export function createBucketClient(
  connection: Connection & Pick<S3ClientConfig, "signer" | "sha256">,
  http: Handler,
): S3Client {
  const requestHandler: Handler = {
    handle(request) {
      const { options, unsigned } = sending.getStore() ?? {};
      Object.assign(request.headers, unsigned);
      return http.handle(request, options);
    },
  };
  const s3 = createClient<S3Client, S3ClientConfig & Connection>(S3Client, {
    ...connection,
    requestHandler,
    cacheMiddleware: true,
    forcePathStyle: wantsPathStyle(connection),
    // The SDK would hash some of the uploader's algorithms in plain JavaScript, and reject others.
    responseChecksumValidation: "WHEN_REQUIRED",
  });
  makeQuickToCopy(s3.config);
  for (const name of NEEDLESS_MIDDLEWARE) s3.middlewareStack.remove(name);
  s3.middlewareStack.add(
    (next) => (args) => {
      const request = args.request as HttpRequest;
      request.headers["user-agent"] = "bucket-cipher";
      skipPayloadHash(request);
      setAsideWhatIsNotAscii(request);
      return next(args);
    },
    { step: "build", priority: "low" },
  );
  return s3;
}

/** A command that brings middleware of its own must not be cached. */
export function sendWith(
  s3: S3Client,
  command: PutObjectCommand,
  options: SendOptions | undefined,
  isCached: boolean,
): Promise<unknown> {
  const answer = sending.run({ options }, () => (isCached ? s3.send(command) : s3.send(command, {})));
  const signal = options?.abortSignal;
  if (!signal) return answer;
  // The SDK does not know of the signal, and would wait out the pause before its next try.
  return new Promise((resolve, reject) => {
    const listener = addAbortListener(signal, () => reject(signal.reason));
    answer.then(resolve, reject).then(() => listener[Symbol.dispose]());
  });
}

/** The SDK copies its config for each request. V8 does that ten times as fast once it has seen it as a prototype. */
function makeQuickToCopy(config: object): void {
  for (const _name in Object.create(config)) return;
}

/** An emulator would take `bucket.localhost/name` for a bucket called `name`, and say that it is not there. */
function wantsPathStyle({ endpoint, locate, addressingStyle }: Connection): boolean {
  if (addressingStyle === "path" || addressingStyle === "virtual") return addressingStyle === "path";
  endpoint ??= locate ? locate("S3").endpoint : process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL;
  return Boolean(endpoint) && !/\.amazonaws\.com/.test(endpoint ?? "");
}

/** A private channel and a signed CRC32 already cover the body, and SHA-256 would be the largest CPU cost. */
function skipPayloadHash({ protocol, hostname, headers }: HttpRequest): void {
  const isPrivate = protocol === "https:" || hostname === "127.0.0.1";
  if (isPrivate && headers["x-amz-checksum-crc32"]) headers["x-amz-content-sha256"] = "UNSIGNED-PAYLOAD";
}

/** A header is sent one byte to a character, but signed as UTF-8. So one that is not ASCII is added after signing. */
function setAsideWhatIsNotAscii({ headers }: HttpRequest): void {
  for (const name of FREE_TEXT_HEADERS) {
    const value = headers[name];
    const store = value && /[^\t -~]/.test(value) ? sending.getStore() : undefined;
    if (!value || !store) continue;
    store.unsigned = { ...store.unsigned, [name]: value };
    delete headers[name];
  }
}
