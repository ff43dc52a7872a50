import { readFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { scratchFolder } from "../support/data.ts";

const ENTRY = `
  export { eventHandler } from "./queue/event-handler.ts";
  export { createServices } from "./runtime/services.ts";
  export { createHttpHandler } from "./runtime/http.ts";
`;

/** Loads the function's code, with one piece of it replaced if a mutation is given. */
export async function loadSubject(mutation) {
  const outfile = join(scratchFolder(), "subject.cjs");
  const mutate = (bundler) =>
    bundler.onLoad({ filter: mutation.file }, ({ path }) => {
      const source = readFileSync(path, "utf8");
      if (!source.includes(mutation.remove)) throw new Error(`${path} no longer has the code to take out`);
      return { contents: source.replace(mutation.remove, mutation.insert), loader: "ts" };
    });
  await build({
    stdin: { contents: ENTRY, resolveDir: join(import.meta.dirname, "../../functions") },
    outfile,
    bundle: true,
    platform: "node",
    alias: { openpgp: join(import.meta.dirname, "../../node_modules/openpgp/dist/node/openpgp.cjs") },
    plugins: mutation ? [{ name: "mutate", setup: mutate }] : [],
  });
  return process.getBuiltinModule("module").createRequire(import.meta.url)(outfile);
}
