import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

// The workers pass large buffers around. This spares them from faulting in fresh pages for each.
Object.assign(process.env, {
  MALLOC_MMAP_THRESHOLD_: 32 * 2 ** 20,
  MALLOC_TRIM_THRESHOLD_: 1024 * 2 ** 20,
  MALLOC_TOP_PAD_: 64 * 2 ** 20,
  GLIBC_TUNABLES: "glibc.malloc.hugetlb=1",
});

/** The model takes long and keeps only one core busy, so it must not be left until the end. */
class ModelFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isModel = ({ moduleId }: TestSpecification): number => Number(moduleId.includes("/test/model/"));
    return (await super.sort(files)).sort((a, b) => isModel(b) - isModel(a));
  }
}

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
    // Node runs TypeScript itself, which spares transforming every file.
    experimental: { viteModuleRunner: false, nodeLoader: false },
    sequence: { sequencer: ModelFirst },
    // Large buffers would set off a collection every 64 MiB. `setup.ts` collects them less often.
    execArgv: [
      "--external-memory-accounted-in-global-limit",
      "--expose-gc",
      "--max-semi-space-size=64",
      "--single-threaded-gc",
    ],
  },
});
