import type { Readable } from "node:stream";
import { INBOX } from "../address.ts";
import { stacksXml } from "./cloudformation.ts";
import { buildApp, S3Error, SnsStore, SqsStore } from "./fauxqs.ts";
import { hideContentType, repair } from "./request-repair.ts";
import { withEncodedNames } from "./s3-listings.ts";
import type { S3Request } from "./s3-request.ts";
import { applyS3Rules, checkRoom, withCopyChecksum } from "./s3-rules.ts";
import { refusalOfService } from "./services.ts";
import { Store } from "./store.ts";

/** Answers one call of an AWS JSON API, or throws an error named as that API would name it. */
export type ApiCall = (input: Readonly<Record<string, string>>) => object;

export interface Emulator {
  readonly app: ReturnType<typeof buildApp>;
  readonly store: Store;
  readonly queues: SqsStore;
  /** DescribeStacks gives these for any stack's name. */
  readonly stackOutputs: Record<string, string>;
}

type Incoming = Pick<S3Request, "method" | "headers"> & { readonly params: unknown; readonly query: unknown };

const LOOPBACK_HOST = /^(127\.0\.0\.1|([\w.-]+\.)?localhost)(:\d+)?$/;

/** S3 and SQS in memory, and `actions` by their `X-Amz-Target`. The caller makes it listen. */
export function createEmulator(
  actions: Readonly<Record<string, ApiCall>> = {},
  allowedOrigins: readonly string[] = [],
): Emulator {
  const store = new Store();
  const stackOutputs: Record<string, string> = {};
  const stores = { s3Store: store, sqsStore: new SqsStore(), snsStore: new SnsStore() };
  const app = buildApp({ logger: false, stores });

  const isFromAllowedPage = ({ headers: { origin } }: Incoming): boolean =>
    origin === undefined || allowedOrigins.includes(origin);

  // One parser for all: it lifts the size limit, and keeps an object's bytes whatever its content type.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", async (request: Incoming, payload: Readable) => {
    const body = Buffer.concat(await payload.toArray());
    return request.headers["x-amz-target"] ? JSON.parse(body.toString()) : body;
  });

  app.addHook("onRequest", async (request, reply) => {
    // Nothing here checks credentials, so web pages are kept out, even through DNS rebinding.
    if (!isFromAllowedPage(request) || !LOOPBACK_HOST.test(request.headers.host ?? "")) {
      throw new S3Error(
        "AccessDenied",
        "The local pipeline takes requests only from pages that --allow-origin names.",
        403,
      );
    }
    const refusal = refusalOfService(request);
    if (refusal) return reply.status(400).headers(refusal.headers).send(refusal.body);
    const s3Request = toS3Request(request);
    if (request.method === "PUT" && s3Request.bucket === INBOX) checkRoom(store, s3Request);
    hideContentType(s3Request);
    return undefined;
  });

  // Not async, so that nothing can come between a check and the write that it guards.
  app.addHook("preHandler", (request, reply, next) => {
    request.body ??= Buffer.alloc(0);
    const action = actions[String(request.headers["x-amz-target"])];
    if (action) {
      const [status, answer] = call(action, request.body as Record<string, string>);
      reply.status(status).type("application/x-amz-json-1.1").send(JSON.stringify(answer));
      return;
    }
    const s3Request = toS3Request(request);
    const isDescribeStacks = !s3Request.bucket && /(^|&)Action=DescribeStacks(&|$)/.test(String(request.body));
    if (isDescribeStacks) return void reply.type("text/xml").send(stacksXml(stackOutputs));
    if (!s3Request.bucket) return next();
    request.body = repair(s3Request, request.body as Buffer);
    const xml = applyS3Rules(store, s3Request, request.body as Buffer);
    return xml ? void reply.type("application/xml").send(xml) : next();
  });

  app.addHook("onSend", (request, reply, payload, done) => {
    const { method, bucket, key, query } = toS3Request(request);
    const isRead = ["GET", "HEAD"].includes(method) && reply.hasHeader("last-modified") && reply.statusCode < 300;
    // The web framework has replaced the content type if it was not well formed.
    if (isRead) reply.header("content-type", store.peekObject(bucket, key)?.contentType);
    if (request.headers["x-amz-copy-source"] && typeof payload === "string") {
      return done(null, withCopyChecksum(store, toS3Request(request), payload));
    }
    const wantsEncodedNames = !key && query["encoding-type"] === "url" && typeof payload === "string";
    done(null, wantsEncodedNames ? withEncodedNames(payload) : payload);
  });

  app.setErrorHandler((error: Error, request, reply) => {
    const s3Error = error instanceof S3Error ? error : new S3Error("InternalError", error.message, 500);
    if (!isFromAllowedPage(request)) reply.removeHeader("access-control-allow-origin");
    return reply.status(s3Error.statusCode).type("application/xml").send(s3Error.toXml());
  });

  return { app, store, queues: stores.sqsStore, stackOutputs };
}

function toS3Request({ method, headers, params, query }: Incoming): S3Request {
  const { bucket = "", "*": key = "" } = (params ?? {}) as Record<string, string | undefined>;
  return { method, headers, bucket, key, query: (query ?? {}) as S3Request["query"] };
}

function call(action: ApiCall, input: Record<string, string>): [status: number, answer: object] {
  try {
    return [200, action(input)];
  } catch (error) {
    return [400, { __type: (error as Error).name, message: (error as Error).message }];
  }
}

export function apiError(name: string, message: string): Error {
  return Object.assign(new Error(message), { name });
}
