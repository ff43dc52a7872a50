// Starts processes on behalf of a test worker: see `spawn.ts`.
import { spawn } from "node:child_process";

const children = new Map();

function start(id, command, args, options) {
  const child = spawn(command, args, options);
  children.set(id, child);
  child.stdin.on("error", () => {});
  for (const stream of ["stdout", "stderr"]) child[stream].on("data", (data) => process.send({ id, stream, data }));
  child.on("error", (error) => process.send({ id, stream: "stderr", data: Buffer.from(error.message) }));
  child.on("close", (status, signal) => {
    children.delete(id);
    process.send({ id, status, signal });
  });
}

const ACTIONS = {
  start,
  write: (id, data) => children.get(id)?.stdin.write(data),
  end: (id, data) => children.get(id)?.stdin.end(data),
  kill: (id, signal) => children.get(id)?.kill(signal),
};

process.on("message", ([action, ...args]) => ACTIONS[action](...args));
process.on("disconnect", () => {
  for (const child of children.values()) child.kill("SIGKILL");
  process.exit();
});
