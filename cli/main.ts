#!/usr/bin/env node
import { once } from "node:events";
import { homedir } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { CommanderError } from "commander";
import { UsageError } from "../client/errors.ts";
import { program } from "./program.ts";
import { AlreadyReported, explain } from "./terminal/errors.ts";
import { exitSoon } from "./terminal/exit.ts";
import { dieIfInterrupted, interrupted, linesForEarlyEnd, listenForInterrupts } from "./terminal/interrupt.ts";
import { complain, say } from "./terminal/terminal.ts";

/** How long an interrupted command gets to abort its uploads. */
const CLEANUP_MS = 5000;

async function run(): Promise<number> {
  const outOfTime = once(interrupted, "abort").then(async () => {
    await sleep(CLEANUP_MS);
    throw interrupted.reason;
  });
  try {
    await Promise.race([program.parseAsync(), outOfTime]);
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    const cause = interrupted.reason ?? error;
    if (!(cause instanceof AlreadyReported)) {
      complain(explain(cause));
      for (const line of linesForEarlyEnd()) say(line);
    }
    dieIfInterrupted();
    return error instanceof UsageError ? 2 : 1;
  }
}

// The libraries' notices about Node versions are nothing that a user of the command can act on.
process.removeAllListeners("warning");
// `npm start` runs in the project's root, but the user's paths start from where they typed it.
const { npm_package_name, npm_lifecycle_event, INIT_CWD } = process.env;
if (npm_package_name === "bucket-cipher" && npm_lifecycle_event === "start" && INIT_CWD) process.chdir(INIT_CWD);

// A container's user may have no name, and so no home folder. The SDK would then throw when it reads ~/.aws.
try {
  homedir();
} catch {
  process.env.HOME = "/nonexistent";
}

// Over a long run, V8 would let the space for new objects grow by 100 MiB.
setFlagsFromString("--semi-space-growth-factor=1");

listenForInterrupts();
exitSoon(await run());
