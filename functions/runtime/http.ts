import { UndiciHttpHandler } from "@smithy/undici-http-handler";
import { Agent, type Dispatcher } from "undici";

/** Silence for this long ends a request. Time spent waiting for our own data does not count. */
export const STALL_MS = 10_000;

const SLICE_SIZE = 256 * 1024;

class S3Agent extends Agent {
  override dispatch(options: Agent.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    const { body } = options;
    return super.dispatch(
      {
        ...options,
        // Otherwise every HEAD closes its connection.
        reset: false,
        // The stall timer restarts at each write. As one write, a slow but healthy upload would count as silent.
        body: Buffer.isBuffer(body) && body.length > SLICE_SIZE ? (slices(body) as never) : body,
      },
      handler,
    );
  }
}

export function createHttpHandler(stallMs: number = STALL_MS, options?: Agent.Options): UndiciHttpHandler {
  const dispatcher = new S3Agent({
    ...options,
    connectTimeout: stallMs,
    headersTimeout: stallMs,
    bodyTimeout: stallMs,
  });
  return new UndiciHttpHandler({ dispatcher });
}

function* slices(body: Buffer): Iterable<Buffer> {
  for (let start = 0; start < body.length; start += SLICE_SIZE) yield body.subarray(start, start + SLICE_SIZE);
}
