/** `doctor --config`: what a deploy of this file would change, and which protections it would drop. */
import { dirname, resolve } from "node:path";
import type { Key } from "openpgp";
import { compareWithPlan } from "../../client/doctor/compare.ts";
import { UsageError } from "../../client/errors.ts";
import { readPublicKeys } from "../../lib/cipher/pgp/key-files.ts";
import { countOf } from "../../lib/contract/text.ts";
import { readSettingsFile } from "../../local/config.ts";
import { plannedStack } from "../../local/planned-stack.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { fromFile } from "../files/keys.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { print, warn } from "../terminal/terminal.ts";

export async function compareConfig(path: string, options: OperatorOptions): Promise<void> {
  if (options.local) throw new UsageError("--config compares with a stack on AWS, so it does not go with --local");
  const settings = readSettingsFile(path);
  const publicKeysIn = (file: string): Promise<Key[]> => fromFile(resolve(dirname(path), file), readPublicKeys);
  const plan = await plannedStack({ settings, path, warn }, publicKeysIn);
  const deployment = await deploymentFor({ ...options, stack: options.stack ?? settings.stackName });
  const { changes, losses } = await compareWithPlan(deployment, plan);

  if (options.json) {
    await print(JSON.stringify({ changes, losses }));
  } else {
    for (const { route, change } of changes) await print(`changes  ${routePrefix(route)}${change}`);
    for (const { route, names, protection, newRoute } of losses) {
      const how = newRoute ? `, by going to route ${newRoute}` : "";
      await print(
        `LOSES    ${routePrefix(route)}${names === "*" ? "every name" : names} would lose ${protection}${how}`,
      );
    }
    await print(`${countOf(changes.length, "change")}, ${countOf(losses.length, "protection")} lost`);
  }
  if (losses.length > 0) throw new AlreadyReported();
}

function routePrefix(route: string | undefined): string {
  return route === undefined ? "" : `route ${route}: `;
}
