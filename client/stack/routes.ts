/** A deployment's routes, and finding the one that a name belongs to. */

import type { CipherName } from "../../lib/contract/ciphers.ts";
import type { Action, Environment } from "../../lib/contract/environment.ts";
import { ROUTE_OUTPUT, type RouteDescription, type StackOutputs } from "../../lib/contract/outputs.ts";
import type { SettingsOf } from "../../lib/contract/route-settings.ts";
import {
  type Address,
  inboxKeysOf,
  nameOfRoute,
  outputKeyOf,
  type Routing,
  routeFor,
} from "../../lib/contract/routing.ts";
import { actionOf, cipherOf, readRouting, readSettings } from "../../lib/contract/variables.ts";
import { UsageError } from "../errors.ts";

export interface DeployedRoute extends Routing, RouteDescription, SettingsOf<"delivery">, SettingsOf<"cipher"> {
  readonly action: Action;
  /** Absent if the route only decrypts. */
  readonly cipher?: CipherName;
  readonly outputBucket: string;
  /** Version 0.2 and a bare bucket do not say what keys they use. */
  readonly areKeysUnknown?: boolean;
}

export interface Routes {
  readonly routes: readonly DeployedRoute[];
  /** The route that `--route` names, or all routes. */
  readonly chosen: readonly DeployedRoute[];
  readonly wanted?: DeployedRoute;
}

/** An upload's name, and its route. */
export interface RoutedName {
  readonly key: string;
  readonly route: DeployedRoute;
}

export function routesIn(outputs: Pick<StackOutputs, "OutputBucket"> & Partial<StackOutputs>, wanted?: string): Routes {
  const described = Object.entries(outputs)
    .filter(([name, value]) => name.startsWith(ROUTE_OUTPUT) && value.startsWith("{"))
    .map(([, value]) => JSON.parse(value) as RouteDescription)
    .filter(({ variables }) => variables)
    .map((route) => routeOf(route, outputs.OutputBucket))
    .sort((a, b) => (String(a.name) < String(b.name) ? -1 : 1));
  const routes: DeployedRoute[] = described.length > 0 ? described : [onlyRouteIn(outputs)];
  const chosen = wanted === undefined ? routes : routes.filter((route) => nameOfRoute(route) === wanted);
  if (chosen.length === 0) {
    throw new UsageError(`there is no route "${wanted}"; the routes are ${routes.map(nameOfRoute).join(", ")}`);
  }
  return { routes, chosen, wanted: wanted === undefined ? undefined : chosen[0] };
}

export function routeOf(description: RouteDescription, defaultBucket: string): DeployedRoute {
  const { variables } = description;
  return {
    ...description,
    ...settingsFromVariables(variables),
    outputBucket: variables.OUTPUT_BUCKET ?? defaultBucket,
  };
}

function settingsFromVariables(variables: Environment): Omit<DeployedRoute, keyof RouteDescription | "outputBucket"> {
  return {
    ...readRouting(variables),
    ...readSettings(variables, "delivery"),
    ...readSettings(variables, "cipher"),
    action: actionOf(variables),
    cipher: cipherOf(variables),
  };
}

function onlyRouteIn({
  OutputBucket,
  Routing,
  KeySecretArn,
  AgeKmsKeyArn,
}: Pick<StackOutputs, "OutputBucket"> & Partial<StackOutputs>): DeployedRoute {
  const variables = { OUTPUT_BUCKET: OutputBucket, XOR_KEY_SECRET_ID: KeySecretArn, AGE_KMS_KEY_ARN: AgeKmsKeyArn };
  return {
    ...settingsFromVariables(variables),
    ...JSON.parse(Routing ?? "{}"),
    outputBucket: OutputBucket,
    variables,
    areKeysUnknown: !KeySecretArn,
  };
}

export function filterOf({ prefix, suffix, suffixes = [suffix] }: Routing): string {
  return suffixes.map((end) => `${prefix}*${end}`).join(" ");
}

export function outputAddress({ route, key }: RoutedName): Address {
  return { bucket: route.outputBucket, key: outputKeyOf(route, key) };
}

/** An upload by this name, if a chosen route takes it. */
export function asUpload({ routes, chosen }: Routes, key: string): RoutedName | undefined {
  const route = routeFor(routes, key);
  return route && chosen.includes(route) ? { key, route } : undefined;
}

/** The uploads from which a route would make this output. */
export function uploadsFor({ routes }: Routes, route: DeployedRoute, outputKey: string): RoutedName[] {
  return inboxKeysOf(route, outputKey).flatMap((key) => (routeFor(routes, key) === route ? [{ key, route }] : []));
}
