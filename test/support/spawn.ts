/** Forking a worker that holds many large objects is slow, so a small process does it for the worker. */
import { fork } from "node:child_process";
import { EventEmitter } from "node:events";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { OFFLINE_ENV } from "./offline.ts";

const children = [];
const spawner = fork(join(import.meta.dirname, "spawner.mjs"), {
  execArgv: [],
  env: OFFLINE_ENV,
  serialization: "advanced",
});

spawner.on("message", ({ id, stream, data, status, signal }) => {
  const child = children[id];
  if (stream) return child[stream].write(data);
  children[id] = undefined;
  child.hasEnded = true;
  setImmediate(() => child.emit("close", status, signal));
});

/** As much of `child_process.spawn` as the tests use. */
export function spawn(command, args, options) {
  const id = children.length;
  const ask = (action) => (argument) => void spawner.send([action, id, argument]);
  spawner.send(["start", id, command, args, options]);
  const streams = {
    stdin: { write: ask("write"), end: ask("end") },
    stdout: new PassThrough(),
    stderr: new PassThrough(),
  };
  children[id] = Object.assign(new EventEmitter(), streams, { kill: ask("kill"), hasEnded: false });
  return children[id];
}
