import { PassThrough } from "node:stream";
import { UndiciHttpHandler } from "@smithy/undici-http-handler";
import { Agent, type Dispatcher } from "undici";

/** Silence for this long ends a request. Time spent waiting for our own data does not count. */
export const STALL_MS = 10_000;

const SLICE_SIZE = 256 * 1024;

const HUNG_UP = ["EPIPE", "ECONNRESET", "UND_ERR_SOCKET"];
const REFUSAL_WAIT_MS = 1000;

type HttpResult = Awaited<ReturnType<UndiciHttpHandler["handle"]>>;

class S3Agent extends Agent {
  override dispatch(options: Agent.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    const { body } = options;
    return super.dispatch(
      {
        ...options,
        // Without this, undici closes the connection after every HEAD.
        reset: false,
        // The stall timer restarts at each write. As one write, a slow but healthy upload would count as silent.
        body: Buffer.isBuffer(body) && body.length > SLICE_SIZE ? (slices(body) as never) : body,
      },
      handler,
    );
  }
}

export type ResponseListener = (response: HttpResult["response"]) => void;

class HttpHandler extends UndiciHttpHandler {
  onResponse?: ResponseListener;

  /**
   * S3 can refuse an upload on seeing its headers, and hang up while we are still writing, so that its response is
   * lost. Sent again with a body that never ends, the request gets that response and can store nothing.
   */
  override async handle(...[request, options]: Parameters<UndiciHttpHandler["handle"]>): Promise<HttpResult> {
    try {
      const answer = await super.handle(request, options);
      this.onResponse?.(answer.response);
      return answer;
    } catch (error) {
      const isLarge = Number(request.headers["content-length"]) > SLICE_SIZE;
      if (!isLarge || !HUNG_UP.includes((error as NodeJS.ErrnoException).code ?? "")) throw error;
      const waiting = new AbortController();
      const timer = setTimeout(() => waiting.abort(), REFUSAL_WAIT_MS);
      const abortSignal = AbortSignal.any([waiting.signal, (options?.abortSignal as AbortSignal) ?? waiting.signal]);
      const body = new PassThrough().on("error", () => {});
      body.write("0");
      const answer = await super
        .handle(Object.assign(Object.create(request), { body }), { abortSignal })
        .catch(() => {});
      clearTimeout(timer);
      if (answer && answer.response.statusCode >= 300) return answer;
      throw error;
    }
  }
}

export function createHttpHandler(
  stallMs: number = STALL_MS,
  options?: Agent.Options,
  onResponse?: ResponseListener,
): UndiciHttpHandler {
  const dispatcher = new S3Agent({
    ...options,
    connectTimeout: stallMs,
    headersTimeout: stallMs,
    bodyTimeout: stallMs,
  });
  return Object.assign(new HttpHandler({ dispatcher }), { onResponse });
}

function* slices(body: Buffer): Iterable<Buffer> {
  for (let start = 0; start < body.length; start += SLICE_SIZE) yield body.subarray(start, start + SLICE_SIZE);
}
