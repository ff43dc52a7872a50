import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

// The workers pass large buffers around. This gives each one back to the system as soon as it is freed.
process.env.MALLOC_MMAP_THRESHOLD_ = String(2 * 2 ** 20);

/** By npm script. */
const SUITES: Record<string, string[]> = {
  test: ["test/!(interop|s3)/!(*.long).test.ts"],
  "test:long": ["test/*/*.long.test.ts"],
  "test:interop": ["test/interop/*.test.ts"],
  "test:s3": ["test/s3/*.test.ts"],
};

/** Every other suite is kept from reaching AWS. */
const OFFLINE =
  process.env.npm_lifecycle_event === "test:s3"
    ? {}
    : { globalSetup: "test/support/global-setup.ts", setupFiles: "test/support/setup.ts" };

/** The model takes long and keeps only one core busy, so it must not be left until the end. */
class ModelFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isModel = ({ moduleId }: TestSpecification): number => Number(moduleId.includes("/test/model/"));
    return (await super.sort(files)).sort((a, b) => isModel(b) - isModel(a));
  }
}

export default defineConfig({
  test: {
    include: SUITES[process.env.npm_lifecycle_event ?? ""] ?? SUITES.test,
    ...OFFLINE,
    // These are only there to end a hang. No test depends on speed.
    testTimeout: 300_000,
    hookTimeout: 120_000,
    // Much of the time goes in waiting, so there are more workers than a small machine has cores.
    maxWorkers: 3,
    isolate: false,
    // Node runs TypeScript itself, which spares transforming every file.
    experimental: { viteModuleRunner: false, nodeLoader: false },
    sequence: { sequencer: ModelFirst },
    // A small heap is collected sooner, which keeps each worker under 1 GiB.
    execArgv: ["--max-old-space-size=450", "--max-semi-space-size=16", "--single-threaded-gc"],
  },
});
