import { defineConfig } from "vitest/config";

// The workers pass large buffers around. This spares them from faulting in fresh pages for each.
Object.assign(process.env, {
  MALLOC_MMAP_THRESHOLD_: 32 * 2 ** 20,
  MALLOC_TRIM_THRESHOLD_: 1024 * 2 ** 20,
  MALLOC_TOP_PAD_: 64 * 2 ** 20,
});

export default defineConfig({
  test: {
    // Those in test/interop need other people's tools, and have a script of their own.
    include: [
      process.env.npm_lifecycle_event === "test:interop" ? "test/interop/*.test.ts" : "test/!(interop)/*.test.ts",
    ],
    globalSetup: "test/support/global-setup.ts",
    setupFiles: "test/support/setup.ts",
    // These are only there to end a hang. No test depends on speed.
    testTimeout: 300_000,
    hookTimeout: 120_000,
    // Much of the time goes in waiting, so there are more workers than a small machine has cores.
    maxWorkers: 3,
    isolate: false,
    // Large buffers would set off a collection every 64 MiB. `setup.ts` collects them less often.
    execArgv: ["--external-memory-accounted-in-global-limit", "--expose-gc", "--max-semi-space-size=64"],
  },
});
