import { join } from "node:path";
import { createInterface } from "node:readline";
import { OFFLINE_ENV, QUICK_START } from "./offline.ts";
import { spawn } from "./spawn.ts";

const LAMBDA_FLAGS = ["--no-experimental-require-module", "--no-experimental-detect-module"];

/** Runs a built bundle in a process of its own, and keeps all that it prints, returns and throws. */
export function startLambda(name, env) {
  const program = [
    ...LAMBDA_FLAGS,
    ...QUICK_START,
    join(import.meta.dirname, "lambda-runner.mjs"),
    join(import.meta.dirname, "../../dist", name, "index.mjs"),
  ];
  // With both streams in one pipe, all that an invocation logs comes before its reply.
  const child = spawn("sh", ["-c", 'exec "$@" 2>&1', "sh", process.execPath, ...program], {
    env: { ...OFFLINE_ENV, AWS_ACCESS_KEY_ID: name, ...env },
  });
  const send = (message) => child.stdin.write(`${JSON.stringify(message)}\n`);
  const lines = [];
  const running = new Map();
  let nextId = 0;
  createInterface(child.stdout).on("line", (line) => {
    lines.push(line);
    if (!line.startsWith("REPLY ")) return;
    const { id, result, error } = JSON.parse(line.slice("REPLY ".length));
    if (error) running.get(id).reject(Object.assign(new Error(), error));
    else running.get(id).resolve(result);
    running.delete(id);
  });
  child.on("close", () => {
    for (const { reject } of running.values()) reject(new Error(`${name} died: ${lines.at(-1)}`));
  });
  return {
    lines,
    records: () => lines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line)),
    invoke(event) {
      const id = nextId++;
      running.set(id, Promise.withResolvers());
      send({ id, event });
      return running.get(id).promise;
    },
    /** Makes the deadline of the latest invocation come now. */
    expire: () => send({ expire: true }),
    isIdle: () => running.size === 0 && !child.hasEnded,
    kill: () => child.kill("SIGKILL"),
  };
}
