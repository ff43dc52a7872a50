import { GiB, MiB } from "./byte-count.ts";
import type { RouteVariable } from "./route-settings.ts";

/** The functions' settings, as the construct sets them. Users depend on these names. */
export interface Environment extends Readonly<Partial<Record<RouteVariable, string>>> {
  readonly ROUTES_FILE?: string;
  readonly ROUTE_VALUES_SECRET_ID?: string;
  readonly UNMATCHED?: string;
  readonly INBOX_IS_SHARED?: string;
  readonly RECEIPT_BUCKET?: string;
  readonly RECEIPT_INDEX_BUCKET?: string;
  readonly INTENT_BUCKET?: string;
  readonly RESULT_TOPIC_ARN?: string;
  readonly CIPHER?: string;
  readonly OUTPUT_SSE?: string;
  readonly SOURCE_HASH_SECRET_ID?: string;
  readonly QUEUE_URL?: string;
  readonly DEAD_LETTER_QUEUE_URL?: string;
  readonly STATE_MACHINE_ARN?: string;
  readonly FAN_OUT_ABOVE_BYTES?: string;
  readonly SERIAL_LIMIT_BYTES?: string;
  readonly WORK_BUCKET?: string;
  /** Set by Lambda. */
  readonly AWS_LAMBDA_FUNCTION_MEMORY_SIZE?: string;
}

/** A value that is known only at deploy time is named in the routes file, and given in the environment or a secret. */
export type RouteVariables = { readonly [Name in keyof Environment]?: string | { readonly from: string } };

/** What a route does to its uploads. */
export type Action = "encrypt" | "decrypt" | "re-encrypt";

export const DEFAULT_FAN_OUT_ABOVE_BYTES = GiB;

/** The most that one invocation can read and write in its time, over Lambda's network. */
const MAX_SERIAL_BYTES = 20 * GiB;

/** After this many tries, the function itself moves a message to the dead-letter queue, with the cause. */
export const MAX_TRIES = 8;

/** The queue's own limit, for a function that crashes before it can do that. */
export const MAX_RECEIVE_COUNT = MAX_TRIES + 2;

export const TIMEOUT_SECONDS = 900;

/** Work stops this long before the timeout, to leave time for clean-up. */
export const CLEANUP_SECONDS = 20;

/** The function shortens this when it fails, so it is only waited out after a crash or a throttle. */
export const VISIBILITY_TIMEOUT_SECONDS = 6 * TIMEOUT_SECONDS;

export const DEFAULT_MEMORY_MIB = 512;

/** With this much, a function has one whole CPU, which is all that its one thread can use. */
export const DEFAULT_SERIAL_MEMORY_MIB = 1769;

/** OpenPGP's CPU seconds for a GiB. docs/promises/performance.md has the measurements. */
const CPU_SECONDS_PER_GIB = { encrypt: 16, decrypt: 20, "re-encrypt": 36 };

/** What an invocation can do in its time, with room for a CPU that is much slower than the one measured. */
export function serialLimitFor(action: Action, memoryMiB: number): number {
  const cpuSeconds = (TIMEOUT_SECONDS - CLEANUP_SECONDS) * Math.min(1, memoryMiB / DEFAULT_SERIAL_MEMORY_MIB);
  const wholeGiB = Math.max(1, Math.floor(cpuSeconds / (2 * CPU_SECONDS_PER_GIB[action])));
  return Math.min(wholeGiB * GiB, MAX_SERIAL_BYTES);
}

/** Keeps glibc from handing each freed buffer back to the kernel, only to fault its pages in again. */
export const ALLOCATOR_TUNING = {
  MALLOC_MMAP_THRESHOLD_: String(32 * MiB),
  MALLOC_TRIM_THRESHOLD_: String(256 * MiB),
  // With one arena, a buffer that any thread frees can be used again by the others.
  MALLOC_ARENA_MAX: "1",
} as const;
