/** The names under which local files are uploaded. */
import { UsageError } from "../../client/errors.ts";
import { withPrefixOf } from "../../client/names/parse-name.ts";
import { asUpload, type DeployedRoute, filterOf, type RoutedName, type Routes } from "../../client/stack/routes.ts";
import { Spool } from "../../client/walk/spool.ts";
import { isFolderMarker, pickRoute, whyMisspelt } from "../../lib/contract/routing.ts";
import { suggest } from "../terminal/invocation.ts";
import type { Summary } from "../terminal/summary.ts";
import { warn } from "../terminal/terminal.ts";
import { STANDARD_STREAM } from "./input.ts";
import { type LocalFile, withoutRepeats } from "./tree.ts";

/** Gives files their object names. If only one route is chosen, its prefix is added to each. */
export async function named(
  found: Iterable<LocalFile>,
  deployment: Routes,
  summary: Summary,
  prefix?: string,
): Promise<Spool<LocalFile>> {
  const only = deployment.chosen.length === 1 ? deployment.chosen[0] : undefined;
  const files = new Spool<LocalFile>();
  for (const file of found) {
    const key = prefix === undefined && only ? withPrefixOf(only, file.key) : (prefix ?? "") + file.key;
    const isInFolder = file.path !== STANDARD_STREAM && file.key.includes("/");
    const isIgnored = isInFolder && pickRoute(deployment.routes, key) === "ignored";
    if (isIgnored || isFolderMarker({ key, size: file.size ?? 1 })) {
      summary.skip(`skipped ${file.path}, which the pipeline ignores`);
    } else if (asUpload(deployment, key)) {
      files.add({ ...file, key });
    } else {
      const cause = whyMisspelt(deployment.routes, key) ?? whyNotTaken(only);
      throw new UsageError(`${key} would never be encrypted or decrypted: ${cause}`);
    }
  }
  const [first] = files;
  if (prefix && !prefix.endsWith("/") && first) {
    warn(`--prefix has no / at its end, so names will look like ${first.key}; for a folder, use --prefix ${prefix}/`);
  }
  // A route's prefix can make two names the same: `x` becomes `bank/x`, and `bank/x` stays.
  return withoutRepeats(files);
}

/** Adds each file's route. `named` has checked that there is one. */
export function withRoute<T extends { readonly key: string }>(deployment: Routes, file: T): T & RoutedName {
  return { ...file, ...(asUpload(deployment, file.key) as RoutedName) };
}

function whyNotTaken(route: DeployedRoute | undefined): string {
  if (!route) return `no route takes it; choose one with --route, and see ${suggest("routes")}`;
  const taker = route.name ? `route ${route.name}` : "this stack";
  return `${taker} takes only ${filterOf(route)}; leave it out`;
}
