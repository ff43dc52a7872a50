import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, onTestFinished } from "vitest";
import { createS3Client } from "../../lib/aws/s3.ts";
import { localConnection } from "../../local/address.ts";
import { IDENTITY, KEY_TEXT, scratchFolder } from "./data.ts";
import { OFFLINE_ENV, QUICK_START } from "./offline.ts";
import { spawn } from "./spawn.ts";
import { until } from "./world.ts";

export const MAIN = join(import.meta.dirname, "../../dist/cli/main.mjs");

/** A folder with `xor.key` and `age.key` in it, and ways to run the built command there. */
export function workspace(baseEnv = {}) {
  const folder = scratchFolder();
  const path = (name) => join(folder, name);

  function launch(command, args, { input, env } = {}) {
    const child = spawn(command, args, {
      cwd: folder,
      env: { PATH: process.env.PATH, ...OFFLINE_ENV, ...baseEnv, ...env },
    });
    onTestFinished(() => void child.kill("SIGKILL"));
    if (input !== null) child.stdin.end(input);
    const [stdout, stderr] = [[], []];
    child.stdout.on("data", (data) => stdout.push(data));
    child.stderr.on("data", (data) => stderr.push(data));
    const sofar = () => ({
      stdout: Buffer.concat(stdout),
      text: Buffer.concat(stdout).toString(),
      stderr: Buffer.concat(stderr).toString(),
    });
    return Object.assign(
      once(child, "close").then(([status, signal]) => ({ status, signal, ...sofar() })),
      { child, sofar },
    );
  }

  /** `args` is an array, or a string that is split at spaces. With `input: null`, standard input stays open. */
  const run = (args, options) =>
    launch(process.execPath, [...QUICK_START, MAIN, ...(Array.isArray(args) ? args : args.split(" "))], options);

  const self = {
    path,
    run,
    /** Runs a script in which `bc` is the command. */
    shell: (script) =>
      launch("bash", [
        "--norc",
        "-c",
        `set -o pipefail; bc() { "${process.execPath}" ${QUICK_START.join(" ")} "${MAIN}" "$@"; }; ${script}`,
      ]),
    /** Runs the command on a terminal, and types each answer once its question shows. Returns the screen. */
    async inTerminal(args, ...answers) {
      const running = launch(
        "script",
        ["-qec", `exec "${process.execPath}" ${QUICK_START.join(" ")} "${MAIN}" ${args}`, "/dev/null"],
        { input: null },
      );
      for (const [question, answer] of answers) {
        await until(() => question.test(running.sofar().text) || running.child.hasEnded);
        running.child.stdin.write(answer);
      }
      return (await running).text;
    },
    async succeed(args, options) {
      const result = await run(args, options);
      expect(result.status, result.stderr).toBe(0);
      return result;
    },
    read: (name) => readFileSync(path(name)),
    write(name, data) {
      mkdirSync(dirname(path(name)), { recursive: true });
      writeFileSync(path(name), data);
    },
    files: () =>
      readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => !entry.isDirectory() && !/^(xor|age)\.key$/.test(entry.name))
        .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
        .sort(),

    /** Starts `local`. Later commands find it as they would after its lines were pasted. */
    async startLocal(args) {
      const running = run(`local --port 0 ${args}`);
      await until(() => running.sofar().text.includes("--local") || running.child.hasEnded);
      const [, endpoint] = /AWS_ENDPOINT_URL=(\S+)/.exec(running.sofar().text);
      baseEnv.AWS_ENDPOINT_URL = endpoint;
      return { running, endpoint, s3: createS3Client(localConnection(endpoint)) };
    },
  };
  self.write("xor.key", KEY_TEXT);
  self.write("age.key", IDENTITY);
  return self;
}

/** One line, with no stack trace. */
export function expectRefusal({ status, stderr }, expectedStatus, cause) {
  expect(stderr).toMatch(/^bucket-cipher: [^\n]+\n$/);
  expect(stderr).toMatch(cause);
  expect(status).toBe(expectedStatus);
}

/** Runs a command with the function at work beside it. */
export async function whileDelivering(world, running) {
  let result = null;
  running.then((value) => {
    result = value;
  });
  await until(() => world.drain().then(() => result));
  return result;
}
