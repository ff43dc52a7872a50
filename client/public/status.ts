/** An upload's status, in the few states that a program acts on. */
import type { Deployment } from "../stack/deployment.ts";
import type { RoutedName } from "../stack/routes.ts";
import { whyUnrecorded } from "../status/advice.ts";
import { StatusFinder } from "../status/status.ts";
import { type Arrival, UploadWatch } from "../upload/arrival.ts";
import { BucketCipherError } from "./errors.ts";
import type { UploadStatus } from "./types.ts";

/** `names` are the spellings of one name, the likeliest first. */
export async function statusOfName(deployment: Deployment, names: readonly RoutedName[]): Promise<UploadStatus> {
  const finder = new StatusFinder(deployment);
  for (const name of names) {
    const status = await finder.newestOf(name);
    // Without the receipts, a failure would read as pending, and a collected upload as none.
    if (finder.receipts.isDenied && !status?.output) {
      throw new BucketCipherError("ACCESS_DENIED", "only the receipts can tell, and you may not read them", {
        service: "S3",
      });
    }
    if (!status) continue;
    if (status.state === "unrecorded") return { state: "in-doubt", cause: whyUnrecorded(status.historyStartMs ?? 0) };
    return statusOfArrival(await new UploadWatch(name, status).arrivalOf(finder, status));
  }
  return { state: "none" };
}

export function statusOfArrival(arrival: Arrival | undefined): UploadStatus {
  if (!arrival) return { state: "pending" };
  if (arrival.result !== "done")
    return { state: arrival.result === "failed" ? "failed" : "in-doubt", cause: arrival.cause };
  if (!arrival.output) return { state: "done" };
  const { bucket, key, size } = arrival.output;
  return { state: "done", output: { bucket, key, size } };
}
