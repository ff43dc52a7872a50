import type { S3Client, S3ClientConfig } from "@aws-sdk/client-s3";
import { ConflictError, PermanentError } from "../contract/errors.ts";
import { createHttpHandler } from "./http.ts";

/** Where and as whom to connect. Whatever is left out, the SDK finds in its usual way. */
export type Connection = Pick<
  S3ClientConfig,
  "region" | "profile" | "credentials" | "requestHandler" | "retryStrategy" | "useFipsEndpoint"
> & {
  readonly endpoint?: string;
  /** Takes the place of the SDK's own search for a configured endpoint, which ignores `profile`. */
  locate?(service: string): Location;
  /** For S3: "path", "virtual" or "auto". */
  readonly addressingStyle?: string;
};

/** Where a service is reached. */
export interface Location {
  readonly endpoint?: string;
  readonly useFipsEndpoint: boolean;
  readonly useDualstackEndpoint: boolean;
}

type Client = { readonly middlewareStack: object; readonly config: { readonly serviceId: string } };

/** With no logger, the SDK tells the console that a streamed request cannot be retried, though we do retry it. */
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** Builds any SDK client with stall detection, more retries, and errors that say which call failed. */
export function createClient<C extends Client, Config extends Connection>(
  Client: new (config: Config) => C,
  config: Config,
): C {
  const location = config.locate?.(new Client(config).config.serviceId);
  const located = location && {
    ...location,
    useFipsEndpoint: location.endpoint ? false : (config.useFipsEndpoint ?? location.useFipsEndpoint),
    ignoreConfiguredEndpointUrls: true,
  };
  const client = new Client({
    maxAttempts: 5,
    logger: SILENT,
    ...config,
    requestHandler: config.requestHandler ?? createHttpHandler(),
    ...located,
  });
  (client.middlewareStack as S3Client["middlewareStack"]).add(
    (next, context) => (args) =>
      next(args).catch((error: Error) => {
        // An aborted request throws the reason for the abort, which is about something else.
        if (error instanceof PermanentError || error instanceof ConflictError || "operation" in error) throw error;
        const { Bucket, Key = "", SecretId, KeyId, TopicArn } = args.input as Record<string, string | undefined>;
        const subject = Bucket ? `s3://${Bucket}/${Key}` : (SecretId ?? KeyId ?? TopicArn ?? "");
        const operation = `${context.commandName?.replace(/Command$/, "")} ${subject}`.trim();
        throw Object.assign(error, { operation, service: client.config.serviceId });
      }),
    { step: "initialize" },
  );
  return client;
}
