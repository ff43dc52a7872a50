/** The functions' settings, as the construct sets them. Users depend on these names. */
export interface Environment {
  readonly OUTPUT_BUCKET?: string;
  readonly CIPHER?: string;
  readonly XOR_KEY_SECRET_ID?: string;
  readonly XOR_LIMIT_BYTES?: string;
  readonly AGE_RECIPIENTS?: string;
  readonly AGE_RECIPIENTS_FILE?: string;
  readonly INBOX_PREFIX?: string;
  readonly INBOX_SUFFIX?: string;
  readonly OUTPUT_PREFIX?: string;
  readonly OUTPUT_SUFFIX?: string;
  readonly REMOVE_SOURCE?: string;
  readonly QUEUE_URL?: string;
  readonly DEAD_LETTER_QUEUE_URL?: string;
  readonly STATE_MACHINE_ARN?: string;
  readonly FAN_OUT_ABOVE_BYTES?: string;
  readonly WORK_BUCKET?: string;
}

export const DEFAULT_FAN_OUT_ABOVE_BYTES = 2 ** 30;

/** After this many deliveries, the function itself moves a message to the dead-letter queue, with the cause. */
export const MAX_DELIVERIES = 8;

/** The queue's own limit, for a function that crashes before it can do that. */
export const MAX_RECEIVE_COUNT = MAX_DELIVERIES + 2;

export const TIMEOUT_SECONDS = 900;

/** The function shortens this when it fails, so it is only waited out after a crash or a throttle. */
export const VISIBILITY_TIMEOUT_SECONDS = 6 * TIMEOUT_SECONDS;

export const DEFAULT_MEMORY_MIB = 512;

/** Keeps glibc from handing each freed buffer back to the kernel, only to fault its pages in again. */
export const ALLOCATOR_TUNING = {
  MALLOC_MMAP_THRESHOLD_: String(32 * 2 ** 20),
  MALLOC_TRIM_THRESHOLD_: String(256 * 2 ** 20),
} as const;
