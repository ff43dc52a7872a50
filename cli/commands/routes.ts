import { describeRoutes, type KeyLine, type RouteSummary } from "../../client/describe-routes.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { print } from "../terminal/terminal.ts";

export async function routes(options: OperatorOptions): Promise<void> {
  const described = await describeRoutes(await deploymentFor(options));
  if (options.json) return print(JSON.stringify({ routes: described }));
  for (const route of described) await printRoute(route);
}

async function printRoute({ name, takes, ignores, does, writes, keys }: RouteSummary): Promise<void> {
  const printRow = (label: string, text: string): Promise<void> => print(`  ${label.padEnd(14)} ${text}`);
  await print(name);
  await printRow("takes", takes);
  if (ignores) await printRow("ignores", ignores);
  await printRow("does", does);
  await printRow("writes", writes);
  for (const key of keys) await printRow(key.role, describeKey(key));
  for (const secret of new Set(keys.map((key) => key.secret))) if (secret) await printRow("secret", secret);
}

function describeKey({ id, problem, expires }: KeyLine): string {
  if (!expires) return `${id ?? problem}`;
  const today = new Date().toISOString().slice(0, 10);
  return `${id}, ${expires < today ? "EXPIRED" : "expires"} ${expires}`;
}
