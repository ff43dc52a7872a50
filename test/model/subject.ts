import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { scratchFolder } from "../support/data.ts";

const ENTRY = `
  export { eventHandler } from "./queue/event-handler.ts";
  export { taskHandler } from "./fan-out/tasks.ts";
  export { createServices } from "./runtime/services.ts";
  export { createHttpHandler } from "../lib/aws/http.ts";
`;

/** Loads the function's code, with one piece of it replaced if a mutation is given. */
export async function loadSubject(mutation, { entry = ENTRY, plugins = [] } = {}) {
  const folder = scratchFolder();
  symlinkSync(join(import.meta.dirname, "../../node_modules"), join(folder, "node_modules"));
  const outfile = join(folder, "subject.mjs");
  const mutate = (bundler) =>
    bundler.onLoad({ filter: mutation.file }, ({ path }) => {
      const source = readFileSync(path, "utf8");
      if (!source.includes(mutation.remove)) throw new Error(`${path} no longer has the code to take out`);
      return { contents: source.replace(mutation.remove, mutation.insert), loader: "ts" };
    });
  await build({
    stdin: { contents: entry, resolveDir: join(import.meta.dirname, "../../functions") },
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    // The libraries are then loaded, and optimized, only once.
    packages: "external",
    plugins: mutation ? [...plugins, { name: "mutate", setup: mutate }] : plugins,
  });
  return import(outfile);
}
