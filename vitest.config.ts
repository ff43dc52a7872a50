import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    // `npm run test:moto` runs those that need moto.
    include: [process.env.npm_lifecycle_event === "test:moto" ? "test/moto/*.test.ts" : "test/!(moto)/*.test.ts"],
    globalSetup: "test/support/global-setup.ts",
    setupFiles: "test/support/setup.ts",
    // These are only there to end a hang. No test depends on speed.
    testTimeout: 300_000,
    hookTimeout: 120_000,
    // Much of the time goes in waiting, so there are more workers than a small machine has cores.
    maxWorkers: 3,
    isolate: false,
  },
});
