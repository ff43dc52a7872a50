import { devNull } from "node:os";
import { join } from "node:path";

/** Whatever a test forgets to set, nothing can look for AWS. */
export const OFFLINE_ENV = {
  AWS_ENDPOINT_URL: "http://127.0.0.1:9",
  AWS_REGION: "us-east-1",
  AWS_ACCESS_KEY_ID: "test",
  AWS_SECRET_ACCESS_KEY: "test",
  AWS_EC2_METADATA_DISABLED: "true",
  // Otherwise the command would ride out each 503 that a test injects, for a minute.
  AWS_MAX_ATTEMPTS: "5",
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  CDK_DISABLE_CLI_TELEMETRY: "true",
  // The CDK's own validator takes seconds to start. `.ci/run` runs it on whole templates.
  CDK_VALIDATION: "false",
  // V8 counts less exactly in code that comes from the cache.
  NODE_COMPILE_CACHE: process.env.NODE_V8_COVERAGE ? "" : join(import.meta.dirname, "../../node_modules/.cache/node"),
};

/** A short-lived process never earns back the time that V8 spends on optimizing it. */
export const QUICK_START = ["--liftoff-only", "--max-optimized-bytecode-size=0", "--no-maglev", "--single-threaded-gc"];
