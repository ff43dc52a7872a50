/**
 * What one small object asks of AWS, by price. DELETE is free, and a listing is priced as a write. A test checks these.
 */
export const SMALL_REQUESTS = {
  plain: { writes: 1, reads: 3, kmsCalls: 0 },
  receipts: { writes: 3, reads: 3, kmsCalls: 0 },
  removeSource: { writes: 4, reads: 5, kmsCalls: 0 },
  "receipts and deliverOnce": { writes: 8, reads: 9, kmsCalls: 0 },
  ageKmsKey: { writes: 1, reads: 3, kmsCalls: 1 },
};
