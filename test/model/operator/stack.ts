/** A stack whose settings change: what its function and its outputs say after each deploy. */
import { xorReference } from "../../support/data.ts";

export const KEYS = { first: "one", second: "two" };

export const CHOICES = {
  key: Object.keys(KEYS),
  route: ["bank", "payments"],
  outputPrefix: ["", "out/"],
  outputSuffix: ["", ".enc"],
  stripsSuffix: [false, false, true],
  removeSource: [false, false, true],
  uniqueNames: [false, false, false, true],
  receipts: [true, true, true, true, false],
  deliverOnce: [true, true, true, true, false],
};

/** Every payment has the same size, so that nothing can tell two apart by that. */
export const textOf = (payment) => `payment ${String(payment.number).padStart(3, "0")}`;

/** The number of the payment in an upload, or in an output under either key. */
export function numberIn(body) {
  const texts = [body, ...Object.values(KEYS).map((key) => xorReference(body, Buffer.from(key)))];
  return Number(texts.map((text) => /^payment (\d+)$/.exec(text)?.[1]).find(Boolean));
}

export class Stack {
  createdAt = new Date();
  /** Turning receipts on makes new buckets, and a new hash key. */
  #history = 0;

  constructor(store, settings) {
    this.store = store;
    for (const bucket of ["inbox", "output"]) store.createBucket(bucket);
    this.deploy(settings);
    this.updatedAt = undefined;
  }

  deploy(settings) {
    if (settings.receipts && !this.settings?.receipts) this.#history++;
    const receipts = settings.receipts ? `receipts-${this.#history}` : undefined;
    const index = receipts && `index-${this.#history}`;
    const hashKey = receipts && `the hash key of ${receipts}`;
    for (const bucket of receipts && !this.store.hasBucket(receipts) ? [receipts, index] : []) {
      this.store.createBucket(bucket);
    }

    const deliverOnce = settings.receipts && settings.deliverOnce;
    const variables = {
      OUTPUT_BUCKET: "output",
      XOR_KEY_SECRET_ID: settings.key,
      INBOX_PREFIX: "in/",
      OUTPUT_PREFIX: settings.outputPrefix,
      OUTPUT_SUFFIX: settings.outputSuffix,
      REMOVE_SOURCE: String(settings.removeSource),
      DELIVER_ONCE: String(deliverOnce),
      UNIQUE_NAMES: String(deliverOnce && settings.uniqueNames),
      ...(settings.stripsSuffix && { INBOX_SUFFIXES: ".a,.b", STRIP_SUFFIX: "true" }),
    };
    const env = {
      ROUTES_FILE: "routes.json",
      QUEUE_URL: "events",
      DEAD_LETTER_QUEUE_URL: "letters",
      RECEIPT_BUCKET: receipts,
      RECEIPT_INDEX_BUCKET: index,
      INTENT_BUCKET: index,
      SOURCE_HASH_SECRET_ID: hashKey,
    };
    const outputs = {
      InboxBucket: "inbox",
      OutputBucket: "output",
      QueueUrl: "events",
      DeadLetterQueueUrl: "letters",
      RouteForPayments: JSON.stringify({ name: settings.route, variables }),
      ...(receipts && { ReceiptBucket: receipts, ReceiptIndexBucket: index, SourceHashSecretArn: hashKey }),
    };
    const routes = Buffer.from(JSON.stringify({ [settings.route]: variables }));
    Object.assign(this, { before: this.settings, settings, outputs, updatedAt: new Date() });
    this.function = { env, routes, deliverOnce, receipts };
  }

  get calls() {
    return {
      GetSecretValue: ({ SecretId }) => ({ SecretString: KEYS[SecretId] ? `text:${KEYS[SecretId]}` : SecretId }),
      ListExecutions: () => ({ executions: [] }),
      DescribeStacks: () => ({
        Stacks: [
          {
            StackStatus: this.updatedAt ? "UPDATE_COMPLETE" : "CREATE_COMPLETE",
            CreationTime: this.createdAt,
            LastUpdatedTime: this.updatedAt,
            Outputs: Object.entries(this.outputs).map(([OutputKey, OutputValue]) => ({ OutputKey, OutputValue })),
          },
        ],
      }),
    };
  }
}
