import type { Cipher } from "../cipher/cipher.ts";
import type { Uploader } from "../contract/receipt.ts";
import type { Address, Routing } from "../contract/routing.ts";
import type { ReceiptStore } from "../receipts/store.ts";
import type { Destination, Storage } from "../transfer/destination.ts";
import type { StoredObject } from "../transfer/head.ts";

/** An object in the inbox. */
export interface Upload extends StoredObject {
  /** See `uploadIdOf`. */
  readonly id: string;
}

/** The settings that the commit rule asks about. */
export interface Policy {
  readonly removeSource: boolean;
  readonly deliverOnce: boolean;
}

/** All that it takes to make one output match what the inbox holds under one name. */
export interface Delivery extends Destination, Policy {
  readonly from: Address;
  readonly route: Routing & { readonly name?: string };
  readonly cipher: Cipher;
  readonly serialLimitBytes: number;
  readonly headers: Storage & { readonly ContentType: string };
  readonly writerId: string;
  /** Absent if receipts are off. */
  readonly receipts?: ReceiptStore;
  /** The id of a receipt that need not be looked for. */
  readonly knownReceipt?: string;
  /** Whether another name in the inbox has this same output. */
  isSibling(key: string): boolean;
  /** Gets the key that makes upload ids secret, if there is one. */
  hashKey(): Promise<Buffer | undefined>;
  /** Says who it was only if an event of that very upload is at hand. */
  uploaderOf(upload: Upload): Uploader | undefined;
  /** Runs a task once this much of the function's memory is free. */
  withMemory<T>(mib: number, task: () => Promise<T>): Promise<T>;
}
