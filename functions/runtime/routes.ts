/** Reads the list of routes. Each is a set of variables, laid over the environment. */
import { dirname, resolve } from "node:path";
import { keyLoader } from "../../lib/aws/secrets.ts";
import { decoderFor } from "../../lib/cipher/text.ts";
import type { Environment, RouteVariables } from "../../lib/contract/environment.ts";
import { PermanentError, withErrorPrefix } from "../../lib/contract/errors.ts";
import type { Routing } from "../../lib/contract/routing.ts";
import { hasConfidentialOutputs, parsed, readRouting } from "../../lib/contract/variables.ts";
import type { KeySources } from "../../lib/settings/cipher.ts";
import { type RouteSettings, readRouteSettings } from "./route-settings.ts";

export interface Route extends Routing {
  /** Absent for the single route that the environment alone describes. */
  readonly name?: string;
  /** Read when the route first has work, so that a bad setting fails its own uploads and no others. */
  settings(): Promise<RouteSettings>;
}

type Values = Readonly<Record<string, string | undefined>>;

export function readRoutes(env: Environment, sources: KeySources, warn: (message: string) => void): Route[] {
  const read = (variables: Environment, from: KeySources): RouteSettings => {
    const settings = readRouteSettings(variables, from);
    if (hasConfidentialOutputs(variables) && !settings.hashSecret) {
      warn("SOURCE_HASH_SECRET_ID is not set, so an output's metadata lets its reader test a guess at the content");
    }
    return settings;
  };
  if (!env.ROUTES_FILE) {
    const settings = read(env, sources);
    return [{ ...readRouting(env), settings: async () => settings }];
  }

  const file = parsed(env, "ROUTES_FILE", (path) => parseRoutes(sources.readFile(path)));
  const folder = dirname(env.ROUTES_FILE);
  const besideFile = { ...sources, readFile: (path: string) => sources.readFile(resolve(folder, path)) };
  const overflow = env.ROUTE_VALUES_SECRET_ID;
  const moreValues = overflow
    ? keyLoader(overflow, sources.connection, (json): Values => JSON.parse(String(json)))
    : undefined;
  const lookUp = async (value: string | { readonly from: string }): Promise<string> => {
    if (typeof value === "string") return value;
    const found = (env as Values)[value.from] ?? (await moreValues?.())?.[value.from];
    // Between the steps of a deploy, the secret can be newer than the file.
    if (typeof found !== "string") throw new Error(`the routes file names the value ${value.from}, which is not set`);
    return found;
  };

  return Object.entries(file).map(([name, variables]) => {
    let settings: Promise<RouteSettings> | undefined;
    const load = async (): Promise<RouteSettings> => {
      const entries = Object.entries(variables).map(async ([variable, value]) => [variable, await lookUp(value)]);
      return read({ ...env, ...Object.fromEntries(await Promise.all(entries)) }, besideFile);
    };
    const forget = (error: unknown): never => {
      settings = undefined;
      throw error;
    };
    const routing = withErrorPrefix(`route ${name}`, () => readRouting(knownAtOnce(env, variables)), PermanentError);
    return { ...routing, name, settings: () => (settings ??= load().catch(forget)) };
  });
}

/** A route's name settings choose the route, so they cannot wait for the secret. Reading a deferred value throws. */
function knownAtOnce(env: Environment, variables: RouteVariables): Environment {
  const known = { ...env };
  for (const [name, value] of Object.entries(variables)) {
    const get = (): string => {
      const found = typeof value === "string" ? value : (env as Values)[value.from];
      if (found !== undefined) return found;
      throw new Error(`${name} is needed at once, so ${JSON.stringify(value)} must name a variable of the environment`);
    };
    Object.defineProperty(known, name, { get });
  }
  return known;
}

function parseRoutes(file: Buffer): Record<string, RouteVariables> {
  const routes: unknown = JSON.parse(decoderFor(file).decode(file));
  const isObject = (value: unknown): value is object => value instanceof Object && !Array.isArray(value);
  const isValue = (value: unknown): boolean =>
    typeof value === "string" || (isObject(value) && "from" in value && typeof value.from === "string");
  const isRoute = (route: unknown): boolean => isObject(route) && Object.values(route).every(isValue);
  if (!isObject(routes) || !Object.values(routes).every(isRoute)) {
    throw new Error('it must hold routes by name, each with variables as text: {"bank": {"INBOX_PREFIX": "bank/"}}');
  }
  return routes as Record<string, RouteVariables>;
}

/** Puts the route's name before a cause. */
export function causeIn(route: Pick<Route, "name"> | undefined, cause: string): string {
  return route?.name ? `route ${route.name}: ${cause}` : cause;
}
