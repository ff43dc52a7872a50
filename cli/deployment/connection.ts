/** Reaches AWS as the AWS CLI would: through its proxy, with its certificates, and in its region. */
import { readFileSync } from "node:fs";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import { type Agent, Pool, ProxyAgent } from "undici";
import type { Connection } from "../../functions/runtime/clients.ts";
import { createHttpHandler, STALL_MS } from "../../functions/runtime/http.ts";
import { fileError } from "../terminal/errors.ts";

export interface ConnectionOptions {
  readonly profile?: string;
  readonly region?: string;
}

export function connectionFor({ profile, region }: ConnectionOptions, stallMs = STALL_MS): Connection {
  const { AWS_REGION, AWS_DEFAULT_REGION } = process.env;
  const requestHandler = createHttpHandler(stallMs, routes());
  const clientConfig = { requestHandler };
  region ??= AWS_REGION || AWS_DEFAULT_REGION || undefined;
  // Signing in can take calls to STS or SSO, which must go the same way.
  const credentials = defaultProvider({
    profile,
    clientConfig,
    parentClientConfig: { region, requestHandler },
  } as object);
  return { profile, region, requestHandler, credentials };
}

function routes(): Agent.Options {
  const tls = { ca: readCertificates() };
  return {
    factory(origin, options) {
      const uri = proxyFor(new URL(origin));
      if (!uri) return new Pool(origin, { ...options, connect: tls });
      return new ProxyAgent({
        ...options,
        uri,
        requestTls: tls,
        proxyTls: tls,
        proxyTunnel: false,
        factory: undefined,
      });
    },
  };
}

function proxyFor({ protocol, hostname, host }: URL): string | undefined {
  const variable = (name: string): string => process.env[name] ?? process.env[name.toUpperCase()] ?? "";
  const proxy = variable(protocol === "https:" ? "https_proxy" : "http_proxy");
  const exempt = variable("no_proxy")
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean)
    .map((entry) => entry.replace(/^\*?\./, ""));
  const isExempt = exempt.some(
    (entry) => entry === "*" || [hostname, host].some((name) => `.${name}`.endsWith(`.${entry}`)),
  );
  if (!proxy || isExempt) return undefined;
  return proxy.includes("://") ? proxy : `http://${proxy}`;
}

function readCertificates(): Buffer | undefined {
  const path = process.env.AWS_CA_BUNDLE;
  try {
    return path ? readFileSync(path) : undefined;
  } catch (error) {
    throw fileError(`AWS_CA_BUNDLE, ${path}`, error);
  }
}
