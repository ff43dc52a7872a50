import { expect, onTestFinished, test, vi } from "vitest";
import { SavedFiles } from "../../cli/files/saved-files.ts";
import { retryStrategy } from "../../client/stack/retries.ts";

async function pausesFor(info) {
  const strategy = retryStrategy();
  const pauses = [];
  for (let token = await strategy.acquireInitialRetryToken(); token; ) {
    token = await strategy.refreshRetryTokenForRetry(token, info).catch(() => undefined);
    if (token) pauses.push(token.getRetryDelay());
  }
  return pauses;
}

test("a throttled request is tried for over a minute, in few attempts, and any other for a moment", async () => {
  vi.spyOn(Math, "random").mockReturnValue(0);
  onTestFinished(() => vi.restoreAllMocks());
  const withStatus = (errorType, httpStatusCode) => ({ errorType, error: { $metadata: { httpStatusCode } } });
  for (const info of [withStatus("THROTTLING", 400), withStatus("TRANSIENT", 503)]) {
    const pauses = await pausesFor(info);
    expect(pauses.reduce((sum, pause) => sum + pause)).toBeGreaterThan(65_000);
    expect(pauses.length).toBeLessThan(20);
  }
  expect(await pausesFor(withStatus("TRANSIENT", 500))).toHaveLength(4);
  expect(await pausesFor(withStatus("CLIENT_ERROR", 403))).toEqual([]);
});

test("with no temporary folder, get still remembers each file that it has saved", () => {
  vi.stubEnv("TMPDIR", "/nonexistent");
  onTestFinished(() => vi.unstubAllEnvs());
  const saved = new SavedFiles();
  for (let n = 0; n < 30_000; n++) saved.add({ path: `back/${n}`, url: String(n) });
  expect([0, 29_999, 30_000].map((n) => saved.at(`back/${n}`)?.url)).toEqual(["0", "29999", undefined]);
});
