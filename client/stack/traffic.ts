import type { ResponseListener } from "../../lib/aws/http.ts";

/** What the responses on one connection show, besides their content. */
export class Traffic {
  /** How often AWS has said to slow down. The SDK retries by itself, so a task hears of few of these. */
  slowDowns = 0;
  #clockOffsetMs = 0;

  readonly note: ResponseListener = ({ statusCode, headers }) => {
    if (statusCode === 503 || statusCode === 429) this.slowDowns++;
    if (headers.date) this.#clockOffsetMs = Date.parse(headers.date) - Date.now() || 0;
  };

  /** A time of ours by AWS's clock. The Date header has whole seconds, so this can be up to a second early. */
  awsTime(localMs: number): number {
    return localMs + this.#clockOffsetMs;
  }
}
