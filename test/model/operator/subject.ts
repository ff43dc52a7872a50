import { join } from "node:path";
import { loadSubject } from "../subject.ts";

const ENTRY = `
  export { eventHandler } from "./queue/event-handler.ts";
  export { createServices } from "./runtime/services.ts";
  export { program } from "../cli/program.ts";
  export { explain } from "../cli/terminal/errors.ts";
  export { outside } from ${JSON.stringify(join(import.meta.dirname, "outside.ts"))};
`;

/** The modules through which the function and the command reach AWS, the terminal and the clock. */
const EDGES = /\/(lib\/aws\/(clients|s3)|cli\/connection|cli\/terminal\/terminal)\.ts$|^node:timers\/promises$/;

/** The function and the whole command, in this process. All else in them is as it is shipped. */
export function loadWithCommand(mutation) {
  const setup = (bundler) =>
    bundler.onResolve({ filter: /./ }, ({ path, resolveDir }) => {
      const isEdge = EDGES.test(path.startsWith(".") ? join(resolveDir, path) : path);
      return isEdge ? { path: join(import.meta.dirname, "outside.ts") } : undefined;
    });
  return loadSubject(mutation, { entry: ENTRY, plugins: [{ name: "edges", setup }] });
}
