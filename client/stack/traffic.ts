import type { ResponseListener } from "../../lib/aws/http.ts";

/** What the responses on one connection show about throttling and AWS's clock. */
export class Traffic {
  /** How often AWS has throttled us. The SDK retries by itself, so few of these reach a task. */
  slowDowns = 0;
  #clockOffsetMs = 0;

  readonly note: ResponseListener = ({ statusCode, headers }) => {
    if (statusCode === 503 || statusCode === 429) this.slowDowns++;
    if (headers.date) this.#clockOffsetMs = Date.parse(headers.date) - Date.now() || 0;
  };

  /** Converts a local time to AWS's clock. The Date header has whole seconds, so this can be up to a second early. */
  awsTime(localMs: number): number {
    return localMs + this.#clockOffsetMs;
  }
}
