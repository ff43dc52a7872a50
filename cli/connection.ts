/** Adds what only the command needs to the client's AWS connection: a proxy, and a prompt for an MFA code. */

import { type Dispatcher, EnvHttpProxyAgent, type Pool } from "undici";
import type { Authorities } from "../client/stack/connection.ts";
import { connect, type Link } from "../client/stack/connection.ts";
import { askHidden, canAskHidden } from "./terminal/prompt.ts";

export interface AwsOptions {
  readonly profile?: string;
  readonly region?: string;
}

export function connectionFor({ profile, region }: AwsOptions): Promise<Link> {
  const askMfaCode = async (device: string): Promise<string> => (await askHidden(`MFA code for ${device}`)).trim();
  return connect({ profile, region, dispatcherFor, askMfaCode: canAskHidden() ? askMfaCode : undefined });
}

/** undici decides whether NO_PROXY covers an origin. The variables are read here, as the AWS CLI reads them. */
function dispatcherFor({ protocol }: URL, options: Pool.Options, tls: Authorities): Dispatcher {
  // Left to itself, undici would send HTTPS through HTTP_PROXY, and refuse a proxy that has no scheme.
  const address = variable(protocol === "https:" ? "https_proxy" : "http_proxy");
  const proxy = address === "" || address.includes("://") ? address : `http://${address}`;
  // undici honours `*` in NO_PROXY only if it is the whole value.
  const exempt = variable("no_proxy");
  const noProxy = exempt.split(/[\s,]/).includes("*") ? "*" : exempt;
  return new EnvHttpProxyAgent({
    ...options,
    factory: undefined,
    httpProxy: proxy,
    httpsProxy: proxy,
    noProxy,
    requestTls: tls,
    proxyTls: tls,
    proxyTunnel: false,
  });
}

function variable(name: string): string {
  return process.env[name] ?? process.env[name.toUpperCase()] ?? "";
}
