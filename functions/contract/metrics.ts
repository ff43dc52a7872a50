export const METRICS_NAMESPACE = "BucketCipher";

/** One counter for each result that an object can have, and two measures of those encrypted. */
export const METRIC = {
  encrypted: "ObjectsEncrypted",
  "fanned out": "ObjectsFannedOut",
  skipped: "ObjectsSkipped",
  retrying: "Retries",
  failed: "Failures",
  bytes: "BytesEncrypted",
  lag: "Lag",
} as const;
