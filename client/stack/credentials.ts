/** Resolves AWS credentials, with an error that says what went wrong. */

import { fromIni } from "@aws-sdk/credential-provider-ini";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import type { Connection } from "../../lib/aws/clients.ts";
import { describeError, isOutOfCredentialSources } from "../../lib/contract/aws-errors.ts";
import { SignInError } from "../../lib/contract/errors.ts";
import type { Profile } from "./profile.ts";

type Provider = ReturnType<typeof fromIni>;
type Credentials = Awaited<ReturnType<Provider>>;

export interface SignInOptions {
  /** The profile that was asked for. It takes precedence over credentials in the environment. */
  readonly profile?: string;
  askMfaCode?(device: string): Promise<string>;
}

const RENEW_EARLY_MS = 300_000;

/** A profile with any of these settings has its own source of credentials. */
const SOURCES = /^(aws_access_key_id|role_arn|credential_process|sso_\w+|login_session)$/;

/** All clients share the result, so that a code is asked for only once. */
export function credentialsFor(profile: Profile, connection: Connection, options: SignInOptions): Provider {
  let current: Credentials | undefined;
  let renewal: Promise<Credentials> | undefined;
  return async () => {
    if (current && !isAboutToExpire(current)) return current;
    renewal ??= signIn(profile, connection, options).finally(() => {
      renewal = undefined;
    });
    current = await renewal;
    return current;
  };
}

function isAboutToExpire({ expiration }: Credentials): boolean {
  return expiration !== undefined && expiration.getTime() - Date.now() <= RENEW_EARLY_MS;
}

async function signIn(profile: Profile, connection: Connection, options: SignInOptions): Promise<Credentials> {
  const { AWS_PROFILE, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = process.env;
  const usesEnvironment = !options.profile && !AWS_PROFILE && AWS_ACCESS_KEY_ID && AWS_SECRET_ACCESS_KEY;
  if (usesEnvironment) return defaultProvider()();

  // Getting credentials can take calls to STS or SSO, which need the same proxy and certificates as all others.
  const { region, requestHandler } = connection;
  const reaching = (service: string): object => ({
    requestHandler,
    ...profile.locate(service),
    ignoreConfiguredEndpointUrls: true,
  });
  const sts = await import("@aws-sdk/client-sts");
  const stsOptions = { ...reaching("STS"), region };
  const init = {
    profile: profile.name,
    clientConfig: reaching(profile.settings.login_session ? "Signin" : "SSO"),
    roleAssumer: sts.getDefaultRoleAssumer(stsOptions),
    roleAssumerWithWebIdentity: sts.getDefaultRoleAssumerWithWebIdentity(stsOptions),
    mfaCodeProvider: options.askMfaCode ?? needsMfa,
  };
  // The SDK's whole chain would hide why a profile failed, and go on to sign in as someone else.
  const hasSource = Object.keys(profile.settings).some((name) => SOURCES.test(name));
  try {
    const provider = hasSource ? fromIni(init) : defaultProvider(init);
    return await provider();
  } catch (error) {
    if (hasSource) throw new SignInError(whyProfileFailed(profile, error as Error));
    throw new SignInError(whyNoneFound(error as Error), "or use --profile or --local");
  }
}

async function needsMfa(device: string): Promise<never> {
  throw new Error(`it needs an MFA code from ${device}, which can be asked for only at a terminal`);
}

function whyProfileFailed({ name, settings }: Profile, error: Error): string {
  const lacksSecret = settings.aws_access_key_id && !settings.aws_secret_access_key;
  // A credential process gives its reason on the lines after the first.
  error.message = error.message.trim().replace(/\s*\n\s*/g, "; ");
  const cause = lacksSecret ? "it has no aws_secret_access_key" : describeError(error);
  return `cannot sign in with AWS profile "${name}": ${cause}`;
}

function whyNoneFound(error: Error): string {
  const { env } = process;
  if (!isOutOfCredentialSources(error)) return `cannot sign in to AWS: ${describeError(error)}`;
  const tried = ["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"].find(
    (name) => env[name],
  );
  if (tried) return `cannot sign in to AWS: the address in ${tried} gave no credentials`;
  const isHalfSet = Boolean(env.AWS_ACCESS_KEY_ID) !== Boolean(env.AWS_SECRET_ACCESS_KEY);
  return isHalfSet
    ? "no AWS credentials found: only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set"
    : "no AWS credentials found; run `aws configure` or `aws sso login`";
}
