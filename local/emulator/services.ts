/** Refuses a call to a service that the emulator lacks. fauxqs would take it for a request to S3. */
import type { S3Request } from "./s3-request.ts";

/** The emulated services, by their SigV4 signing names. */
const SERVICES = ["s3", "sqs", "sns", "sts", "secretsmanager", "kms", "states", "cloudformation"];
const CODE = "UnsupportedOperation";

export function refusalOfService({
  headers,
}: Pick<S3Request, "headers">): { readonly headers: Record<string, string>; readonly body: string } | undefined {
  const service = /\/([\w-]+)\/aws4_request/.exec(headers.authorization ?? "")?.[1];
  if (!service || SERVICES.includes(service)) return undefined;
  const message = `The local pipeline does not emulate ${service}.`;
  // A service with form-encoded requests responds in XML.
  if (headers["content-type"]?.includes("x-www-form-urlencoded")) {
    const body = `<ErrorResponse><Error><Code>${CODE}</Code><Message>${message}</Message></Error></ErrorResponse>`;
    return { headers: { "content-type": "text/xml" }, body };
  }
  return {
    headers: { "content-type": "application/json", "x-amzn-errortype": CODE },
    body: JSON.stringify({ __type: CODE, message }),
  };
}
