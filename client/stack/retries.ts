/**
 * When the client repeats a request. The SDK's own strategy has a quota that all requests share, and 64 that are
 * throttled together use it up at once.
 */
import type { Connection } from "../../lib/aws/clients.ts";
import { httpStatus } from "../../lib/contract/aws-errors.ts";
import { PermanentError } from "../../lib/contract/errors.ts";
import type { Profile } from "./profile.ts";

type Strategy = Extract<Connection["retryStrategy"], { recordSuccess: unknown }>;
type Token = Awaited<ReturnType<Strategy["acquireInitialRetryToken"]>>;

const ATTEMPTS = 5;

/** The pauses between these attempts add up to 69 seconds or more. */
const ATTEMPTS_WHEN_THROTTLED = 17;

const FIRST_PAUSE_MS = { throttled: 200, other: 50 };
const MAX_PAUSE_MS = 8000;

/** `maxAttempts` is the user's own limit, for every kind of failure. */
export function retryStrategy(maxAttempts?: number): Strategy {
  return {
    acquireInitialRetryToken: async () => tokenOf(0, 0),
    async refreshRetryTokenForRetry(last, { errorType, error }) {
      // The response to a HEAD has no error code, so the SDK does not see it as throttling.
      const isThrottled = errorType === "THROTTLING" || httpStatus(error) === 503;
      const failures = last.getRetryCount() + 1;
      const limit = maxAttempts ?? (isThrottled ? ATTEMPTS_WHEN_THROTTLED : ATTEMPTS);
      if (failures >= limit || !(isThrottled || errorType === "TRANSIENT")) throw new Error("no more attempts");
      const pauseMs = Math.min(FIRST_PAUSE_MS[isThrottled ? "throttled" : "other"] * 2 ** (failures - 1), MAX_PAUSE_MS);
      return tokenOf(failures, pauseMs * (0.75 + Math.random() / 2));
    },
    recordSuccess() {},
  };
}

function tokenOf(retries: number, pauseMs: number): Token {
  return { getRetryCount: () => retries, getRetryDelay: () => pauseMs };
}

export function maxAttemptsIn(profile: Profile | undefined): number | undefined {
  const { AWS_MAX_ATTEMPTS } = process.env;
  const text = AWS_MAX_ATTEMPTS || profile?.settings.max_attempts;
  if (!text) return undefined;
  if (/^[1-9]\d*$/.test(text.trim())) return Number(text);
  const setting = AWS_MAX_ATTEMPTS ? "AWS_MAX_ATTEMPTS" : `max_attempts of AWS profile "${profile?.name}"`;
  throw new PermanentError(`${setting} must be a whole number, 1 or more`);
}
