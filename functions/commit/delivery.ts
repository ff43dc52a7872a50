import type { Cipher } from "../../lib/cipher/cipher.ts";
import type { SettingsOf } from "../../lib/contract/route-settings.ts";
import type { Address, Routing } from "../../lib/contract/routing.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import type { DecisionStore } from "../../lib/receipts/decisions.ts";
import type { UploadIdentity } from "../../lib/receipts/ids.ts";
import type { IntentStore } from "../../lib/receipts/intents.ts";
import type { ReceiptStore } from "../../lib/receipts/store.ts";
import type { Destination, Storage } from "../../lib/transfer/destination.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";

/** All that it takes to make one output match what the inbox holds under one name. */
export interface Delivery extends Destination, SettingsOf<"delivery"> {
  readonly from: Address;
  readonly route: Routing & { readonly name?: string };
  readonly cipher: Cipher;
  readonly serialLimitBytes: number;
  readonly headers: Storage & { readonly ContentType: string };
  readonly writerId: string;
  /** Absent if receipts are off. */
  readonly receipts?: ReceiptStore;
  /** `intents` and `decisions` are present under `deliverOnce`. */
  readonly intents?: IntentStore;
  readonly decisions?: DecisionStore;
  /** The work will come back soon if it fails, so another worker can be given time to store a receipt. */
  readonly canWait?: boolean;
  /** The id of a receipt that is known to exist. */
  readonly knownReceipt?: string;
  /** Whether another name in the inbox has this same output. */
  isSibling(key: string): boolean;
  identify(found: StoredObject): Promise<Upload>;
  /** Sends a dead letter for an upload that may have been delivered. It need not be the one in the inbox now. */
  raiseDoubt(upload: UploadIdentity, cause: string): Promise<void>;
  /** Runs a task once this much of the function's memory is free. */
  withMemory<T>(mib: number, task: () => Promise<T>): Promise<T>;
}
