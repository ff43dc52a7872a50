/** Reaches AWS as the AWS CLI would: at the profile's endpoints, with its certificates, and in its region. */
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { type Agent, type Dispatcher, Pool } from "undici";
import type { Handler } from "../../lib/aws/bucket-client.ts";
import type { Connection } from "../../lib/aws/clients.ts";
import { createHttpHandler } from "../../lib/aws/http.ts";
import { PermanentError } from "../../lib/contract/errors.ts";
import { credentialsFor, type SignInOptions } from "./credentials.ts";
import { loadProfile, type Profile } from "./profile.ts";
import { maxAttemptsIn, retryStrategy } from "./retries.ts";
import { Traffic } from "./traffic.ts";

export interface ConnectionOptions extends SignInOptions {
  readonly region?: string;
  /** An endpoint URL for every service. */
  readonly endpoint?: string;
  readonly credentials?: Connection["credentials"];
  /** Makes the connections to one origin. Without it they go direct. */
  dispatcherFor?(origin: URL, options: Pool.Options, tls: Authorities): Dispatcher;
}

/** The certificate authorities to trust, if they are not Node's own. */
export interface Authorities {
  readonly ca?: Buffer;
}

export interface Link extends Connection {
  readonly traffic: Traffic;
  /** Waits longer for a sign of progress than `requestHandler` does. */
  readonly uploadHandler: Connection["requestHandler"];
}

/** On a slow uplink shared by many parts, a healthy upload can show no progress for a long time. */
const UPLOAD_STALL_MS = 120_000;

export async function connect(options: ConnectionOptions): Promise<Link> {
  const { endpoint, credentials } = options;
  const { AWS_REGION, AWS_DEFAULT_REGION } = process.env;
  // With an endpoint and credentials given, the user's AWS config files are not read at all.
  const profile = endpoint && credentials && !options.profile ? undefined : await loadProfile(options.profile);
  const agent = profile && agentOptions(profile, options);
  const traffic = new Traffic();
  const requestHandler = createHttpHandler(undefined, agent, traffic.note);
  // Uploads share the connection pool, or they would exceed macOS's limit on open files.
  const handleUpload: Handler["handle"] = (request, given) =>
    requestHandler.handle(request, { ...given, requestTimeout: Math.max(UPLOAD_STALL_MS, given?.requestTimeout ?? 0) });
  const link = {
    profile: profile?.name,
    region: options.region || AWS_REGION || AWS_DEFAULT_REGION || profile?.settings.region,
    requestHandler,
    uploadHandler: { handle: handleUpload },
    retryStrategy: retryStrategy(maxAttemptsIn(profile)),
    traffic,
    locate: endpoint ? () => ({ endpoint, useFipsEndpoint: false, useDualstackEndpoint: false }) : profile?.locate,
    addressingStyle: profile?.settings["s3.addressing_style"],
  };
  return { ...link, credentials: credentials ?? (profile && credentialsFor(profile, link, options)) };
}

function agentOptions(profile: Profile, { dispatcherFor = direct }: ConnectionOptions): Agent.Options {
  const tls = { ca: readCertificates(profile) };
  return { factory: (origin, options) => dispatcherFor(new URL(origin), options, tls) };
}

function direct(origin: URL, options: Pool.Options, tls: Authorities): Dispatcher {
  return new Pool(origin, { ...options, connect: tls });
}

function readCertificates({ name, settings }: Profile): Buffer | undefined {
  const path = process.env.AWS_CA_BUNDLE || settings.ca_bundle;
  try {
    return path ? readFileSync(path.replace(/^~(?=\/)/, homedir)) : undefined;
  } catch (error) {
    const setting = process.env.AWS_CA_BUNDLE ? "AWS_CA_BUNDLE" : `ca_bundle of AWS profile "${name}"`;
    throw new PermanentError(`${setting}: cannot read ${path} (${(error as NodeJS.ErrnoException).code})`);
  }
}
