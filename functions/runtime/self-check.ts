/** Tries, under the function's own role, what an upload will need it to do. */
import { randomBytes } from "node:crypto";
import pMap from "p-map";
import { kmsKey } from "../../lib/aws/kms.ts";
import { kmsRecipient } from "../../lib/cipher/age/kms.ts";
import { describeError } from "../../lib/contract/aws-errors.ts";
import { type Check, PROBE_NAME, READ_AN_UPLOAD } from "../../lib/contract/checks.ts";
import { RECEIPT_PREFIX } from "../../lib/contract/receipt.ts";
import { nameOfRoute, outputKeyOf } from "../../lib/contract/routing.ts";
import type { Deadline } from "../../lib/transfer/destination.ts";
import { Probes } from "./probes.ts";
import type { Route } from "./routes.ts";
import type { Services } from "./services.ts";

export async function checkSelf(
  services: Services,
  { inbox }: { readonly inbox: string },
  deadline: Deadline,
): Promise<Check[]> {
  const probes = new Probes(services, deadline);
  const ofRoutes = await pMap(services.routes, (route) => checkRoute(services, route, inbox, probes), {
    concurrency: 8,
  });
  return [...ofRoutes.flat(), ...(await checkShared(services, probes))];
}

async function checkRoute(services: Services, route: Route, inbox: string, probes: Probes): Promise<Check[]> {
  const key = `${route.prefix}bucket-cipher-doctor-${randomBytes(8).toString("hex")}${route.suffixes?.[0] ?? route.suffix}`;
  const upload = { bucket: inbox, key };

  async function readKeys(): Promise<void> {
    const { cipher, hashSecret } = await route.settings();
    const { label } = await cipher.target(true);
    await Promise.all([cipher.expiries?.(), services.hashKeyIn(hashSecret)]);
    // This is where a signing key that has expired is refused.
    if (label.pgp && cipher.action === "encrypt") await cipher.begin({ name: key, peek: async () => Buffer.alloc(0) });
  }

  async function writeOutput(): Promise<void> {
    const { outputBucket: bucket, storage } = await route.settings();
    const output = { bucket, key: outputKeyOf(route, key) };
    await probes.head(output);
    await probes.write(output, storage, { listsParts: services.env.WORK_BUCKET !== undefined });
  }

  const { kmsKeyArn, removeSource, outputBucket = "" } = (await route.settings().catch(() => undefined)) ?? {};
  const checks = [
    attempt("read its keys", "fix the key or its secret, and let the function's role read that secret", readKeys),
    attempt("look into the inbox", "let the function's role list and read the inbox", () => probes.head(upload)),
    attempt(
      READ_AN_UPLOAD,
      "let the function's role list and read the inbox; if that has a KMS key, give it as inboxEncryptionKey",
      async () => ((await probes.readUpload(route, inbox)) ? undefined : "the inbox holds none to try"),
    ),
    attempt(
      "write its output",
      "let the function's role read and write the output bucket; if that has a KMS key, give it as outputEncryptionKey",
      writeOutput,
    ),
    kmsKeyArn &&
      attempt("use KMS", "enable the key, and allow the function's role kms:Encrypt in its policy", async () => {
        await kmsRecipient(kmsKey(kmsKeyArn, services.connection), "doctor").wrapFileKey(randomBytes(16));
      }),
    removeSource &&
      attempt(
        "remove an upload",
        "let the function's role delete from the inbox, and list open multipart uploads",
        () => probes.remove(upload, { bucket: outputBucket, key: outputKeyOf(route, key) }),
      ),
  ];
  return (await allOf(checks)).map((check) => ({ ...check, route: nameOfRoute(route) }));
}

function checkShared({ env }: Services, probes: Probes): Promise<Check[]> {
  const { RECEIPT_BUCKET, RECEIPT_INDEX_BUCKET, INTENT_BUCKET, WORK_BUCKET, RESULT_TOPIC_ARN, STATE_MACHINE_ARN } = env;
  const receipt = { bucket: RECEIPT_BUCKET ?? "", key: RECEIPT_PREFIX + PROBE_NAME };
  const queues = [env.QUEUE_URL, env.DEAD_LETTER_QUEUE_URL].filter((url) => url !== undefined);
  const allow = (what: string): string => `check that it exists, and let the function's role ${what}`;
  const receiptKey = "; if it has a KMS key, give that as receiptEncryptionKey";
  return allOf([
    RECEIPT_BUCKET && attempt("look for receipts", allow("list and read their bucket"), () => probes.head(receipt)),
    RECEIPT_BUCKET &&
      attempt("write receipts", allow(`write to their bucket${receiptKey}`), () => probes.write(receipt)),
    RECEIPT_INDEX_BUCKET &&
      attempt("write the receipts' index", allow("write to its bucket"), () =>
        probes.write({ bucket: RECEIPT_INDEX_BUCKET, key: PROBE_NAME }),
      ),
    INTENT_BUCKET &&
      attempt("look for intents", allow("list and read the index's bucket"), () =>
        probes.head({ bucket: INTENT_BUCKET, key: `_intents/${PROBE_NAME}` }),
      ),
    RESULT_TOPIC_ARN &&
      attempt("publish notices", allow("publish to the topic"), () => probes.publish(RESULT_TOPIC_ARN)),
    attempt("send to the queues", allow("send to both"), async () =>
      (await Promise.all(queues.map((url) => probes.send(url)))).find(Boolean),
    ),
    STATE_MACHINE_ARN && attempt("start a fan-out", allow("start executions"), () => probes.start(STATE_MACHINE_ARN)),
    WORK_BUCKET &&
      attempt("keep its job file", allow("write to the work bucket"), () =>
        probes.write({ bucket: WORK_BUCKET, key: PROBE_NAME }),
      ),
  ]);
}

function allOf(checks: (Promise<Check> | "" | false | undefined)[]): Promise<Check[]> {
  return Promise.all(checks.filter((check) => check instanceof Promise));
}

/** Runs one check. `task` returns a reason if it had nothing to try. */
function attempt(check: string, cure: string, task: () => Promise<unknown>): Promise<Check> {
  return task().then(
    (cause) => (typeof cause === "string" ? { check, result: "not checked", cause } : { check, result: "ok" }),
    (error) => ({ check, result: "failed", cause: describeError(error), cure }),
  );
}
