/** How the reader reaches AWS. It is kept from one call to the next, with the secrets that it has read. */
import type { S3Client } from "@aws-sdk/client-s3";
import type { Connection, Location } from "../../lib/aws/clients.ts";
import { kmsUnwrap } from "../../lib/aws/kms.ts";
import { createS3Client } from "../../lib/aws/s3.ts";
import type { KmsUnwrap } from "../../lib/cipher/age/kms.ts";
import { connect } from "../stack/connection.ts";
import { loadProfile } from "../stack/profile.ts";
import { XorSecrets } from "./xor-secrets.ts";

export interface Access {
  readonly s3: S3Client;
  readonly secrets: XorSecrets;
  readonly kmsUnwrap: KmsUnwrap;
}

const NO_CLIENT = {};
const LOOPBACK = /^(127\.0\.0\.1|localhost)$/;

/** A cache for each of the caller's S3 clients, since each may have other credentials. */
const known = new WeakMap<object, Access>();

export async function accessFor(given: S3Client | undefined): Promise<Access> {
  const owner = given ?? NO_CLIENT;
  if (!known.has(owner)) {
    const connection = await (given ? connectionBeside(given) : connect({}));
    // Another call may have got here meanwhile.
    if (!known.has(owner)) {
      const s3 = given ?? createS3Client(connection);
      known.set(owner, { s3, secrets: new XorSecrets(connection), kmsUnwrap: kmsUnwrap(connection) });
    }
  }
  return known.get(owner) as Access;
}

async function connectionBeside({ config }: S3Client): Promise<Connection> {
  const { region, credentials, requestHandler, profile } = config;
  // With credentials of its own, a client does not need its profile to exist.
  const { locate } = await loadProfile(profile).catch(() => ({ locate: undefined }));
  const { protocol, hostname = "", port } = (await config.endpoint?.()) ?? {};
  if (LOOPBACK.test(hostname)) {
    // The local pipeline has every service at one address. An endpoint that is set for one service takes precedence.
    const local = {
      endpoint: `${protocol}//${hostname}${port ? `:${port}` : ""}`,
      useFipsEndpoint: false,
      useDualstackEndpoint: false,
    };
    const ownOrLocal = (service: string): Location =>
      locate && locate(service).endpoint !== locate("any other").endpoint ? locate(service) : local;
    return { region, credentials, requestHandler, locate: ownOrLocal };
  }
  // A caller who uses FIPS endpoints for S3 needs them for KMS and Secrets Manager too.
  const useFipsEndpoint = (await config.useFipsEndpoint()) || undefined;
  return { region, credentials, requestHandler, locate, useFipsEndpoint };
}
