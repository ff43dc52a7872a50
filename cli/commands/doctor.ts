import { checkStack } from "../../client/doctor/doctor.ts";
import { UsageError } from "../../client/errors.ts";
import type { Check } from "../../lib/contract/checks.ts";
import { countOf } from "../../lib/contract/text.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { print } from "../terminal/terminal.ts";

const RESULT_WIDTH = 12;

export async function doctor(options: OperatorOptions & { readonly config?: string }): Promise<void> {
  if (options.config !== undefined) return (await import("./doctor-config.ts")).compareConfig(options.config, options);
  if (options.local) {
    throw new UsageError("doctor checks a stack on AWS; the local pipeline has no roles or triggers to check");
  }
  await report(await checkStack(await deploymentFor(options)), options.json);
}

async function report(checks: Check[], isJson = false): Promise<void> {
  const count = (wanted: Check["result"]): number => checks.filter(({ result }) => result === wanted).length;
  const counts = { passed: count("ok"), failed: count("failed"), unchecked: count("not checked") };
  if (isJson) {
    await print(JSON.stringify({ ...counts, checks }));
  } else {
    for (const check of checks) await printCheck(check);
    await print(`${countOf(counts.passed, "check")} passed, ${counts.failed} failed, ${counts.unchecked} not checked`);
  }
  if (checks.some(({ cure }) => cure)) throw new AlreadyReported();
}

async function printCheck({ result, route, check, cause, cure }: Check): Promise<void> {
  const parts = [route && `route ${route}`, check, cause].filter(Boolean);
  await print(result.padEnd(RESULT_WIDTH) + parts.join(": "));
  if (cure) await print(`${" ".repeat(RESULT_WIDTH)}fix: ${cure}`);
}
