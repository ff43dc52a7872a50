/**
 * The settings in the AWS config files, read by the AWS CLI's rules. The SDK reads only some, and not of every profile.
 */
import { loadSharedConfigFiles } from "@smithy/core/config";
import type { Location } from "../../lib/aws/clients.ts";
import { PermanentError } from "../../lib/contract/errors.ts";

type Section = Readonly<Record<string, string | undefined>>;

export interface Profile {
  readonly name: string;
  /** A nested setting is named as `s3.addressing_style`. */
  readonly settings: Section;
  /** Takes a service's id in the SDK, such as "Secrets Manager". */
  locate(service: string): Location;
}

export async function loadProfile(chosen: string | undefined): Promise<Profile> {
  const { env } = process;
  const name = chosen || env.AWS_PROFILE || env.AWS_DEFAULT_PROFILE || "default";
  const { configFile, credentialsFile } = await loadSharedConfigFiles();
  if (name !== "default" && !configFile[name] && !credentialsFile[name]) {
    throw new PermanentError(
      `there is no AWS profile "${name}"; \`aws configure list-profiles\` shows those that exist`,
    );
  }
  const settings: Section = { ...configFile[name], ...credentialsFile[name] };
  const services = settings.services ? configFile[`services.${settings.services}`] : {};
  if (!services) {
    throw new PermanentError(
      `AWS profile "${name}" names the services section "${settings.services}", which is missing`,
    );
  }

  function endpointFor(service: string): string | undefined {
    if (isOn(env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS || settings.ignore_configured_endpoint_urls)) return undefined;
    const id = service.replaceAll(" ", "_");
    const fromEnv = env[`AWS_ENDPOINT_URL_${id.toUpperCase()}`] || env.AWS_ENDPOINT_URL;
    return fromEnv || services?.[`${id.toLowerCase()}.endpoint_url`] || settings.endpoint_url;
  }

  function locate(service: string): Location {
    const endpoint = endpointFor(service);
    // The SDK would refuse FIPS or dual-stack beside an endpoint. The AWS CLI lets the endpoint win.
    if (endpoint) return { endpoint, useFipsEndpoint: false, useDualstackEndpoint: false };
    const ofS3 = service === "S3" ? settings["s3.use_dualstack_endpoint"] : undefined;
    return {
      useFipsEndpoint: isOn(env.AWS_USE_FIPS_ENDPOINT || settings.use_fips_endpoint),
      useDualstackEndpoint: isOn(ofS3 || env.AWS_USE_DUALSTACK_ENDPOINT || settings.use_dualstack_endpoint),
    };
  }

  return { name, settings, locate };
}

function isOn(setting: string | undefined): boolean {
  return setting?.toLowerCase() === "true";
}
