import { formatBytes } from "../../functions/contract/byte-count.ts";
import { findOutputs, type OperatorOptions } from "../deployment/deployment.ts";
import { listEitherWay } from "../deployment/listing.ts";
import { print, say } from "../terminal/terminal.ts";

export async function ls(asked: string, options: OperatorOptions): Promise<void> {
  const entries = await listEitherWay(...(await findOutputs(asked, options)));
  const objects = entries.map(({ key, route, outputKey, size, time }) => ({
    route: route.name,
    key,
    outputKey,
    size,
    time: time?.toISOString(),
  }));
  if (options.json) return print(JSON.stringify({ objects }));
  if (objects.length === 0) say(asked ? `no outputs under "${asked}"` : "no outputs");
  const width = objects.reduce((widest, { route = "" }) => Math.max(widest, route.length), 0);
  for (const { route, outputKey, size, time = "" } of objects) {
    const columns = [time.replace(/\.\d+/, ""), formatBytes(size).padStart(10), route?.padEnd(width), outputKey];
    await print(columns.filter((column) => column !== undefined).join("  "));
  }
}
