/** Reaches AWS as the AWS CLI would: at the profile's endpoints, with its certificates, and in its region. */
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { type Agent, type Dispatcher, Pool } from "undici";
import type { Connection } from "../../lib/aws/clients.ts";
import { createHttpHandler } from "../../lib/aws/http.ts";
import { LastingError } from "../../lib/contract/errors.ts";
import { credentialsFor, type SignInOptions } from "./credentials.ts";
import { loadProfile, type Profile } from "./profile.ts";

export interface ConnectionOptions extends SignInOptions {
  readonly region?: string;
  readonly stallMs?: number;
  /** Makes the connections to one origin. Without it they go direct. */
  dispatcherFor?(origin: URL, options: Pool.Options, tls: Authorities): Dispatcher;
}

/** The certificate authorities to trust, if they are not Node's own. */
export interface Authorities {
  readonly ca?: Buffer;
}

export async function connect(options: ConnectionOptions): Promise<Connection> {
  const { AWS_REGION, AWS_DEFAULT_REGION } = process.env;
  const profile = await loadProfile(options.profile);
  const connection = {
    profile: profile.name,
    region: options.region || AWS_REGION || AWS_DEFAULT_REGION || profile.settings.region,
    requestHandler: createHttpHandler(options.stallMs, agentOptions(profile, options)),
    locate: profile.locate,
    addressingStyle: profile.settings["s3.addressing_style"],
  };
  return { ...connection, credentials: credentialsFor(profile, connection, options) };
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
    throw new LastingError(`${setting}: cannot read ${path} (${(error as NodeJS.ErrnoException).code})`);
  }
}
