// Builds dist/. It is JavaScript so that it runs before anything is installed.
//   --install  first installs the dependencies, if any is missing
//   --types    also writes the package's type declarations
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, join, resolve } from "node:path";

process.chdir(import.meta.dirname);

if (process.argv.includes("--install")) {
  const npm = process.env.npm_execpath ?? "";
  if (spawnSync(process.execPath, [npm, "ls", "--include=dev"]).status !== 0) {
    console.error("Installing dependencies…");
    execFileSync(process.execPath, [npm, "ci", "--include=dev", "--loglevel=error"], { stdio: ["ignore", 2, 2] });
  }
}

const { build } = await import("esbuild");

/** @typedef {import("esbuild").BuildOptions} BuildOptions */
/** @typedef {{ path: string, contents: Uint8Array | string }} File */

/** @type {BuildOptions} */
const ES_MODULE = {
  format: "esm",
  outExtension: { ".js": ".mjs" },
  banner: { js: "import { createRequire as _require } from 'node:module'; const require = _require(import.meta.url);" },
};

/**
 * ES modules can import CommonJS too, so one build serves both.
 * @type {BuildOptions}
 */
const COMMON_JS = { format: "cjs", outExtension: { ".js": ".cjs" }, define: { "import.meta.dirname": "__dirname" } };

/** @typedef {{ entry: string, names: string[] }} Library */

/** @type {Record<string, Library>} */
const LIBRARIES = {
  client: { entry: "client/index.ts", names: ["connect", "encrypt", "decrypt"] },
  local: { entry: "local/index.ts", names: ["startLocal"] },
  reader: { entry: "client/reader/index.ts", names: ["openOutput", "readOutput"] },
};

const openPgp = await buildOpenPgp();

/** @type {(name: string) => Promise<File[]>} */
const lambda = async (name) => [
  ...(await bundle(name, { ...ES_MODULE, target: "node24", entryPoints: { index: `functions/${name}.ts` } }, ".")),
  ...openPgpFiles(`dist/${name}`),
];

const built = await Promise.all([
  lambda("process-object"),
  lambda("fan-out-task"),
  bundle("cli", {
    ...ES_MODULE,
    // Libraries ask only for Node's own modules. With no path in it, this survives being bundled into a user's app.
    banner: { js: "const require = process.getBuiltinModule;" },
    entryPoints: {
      main: "cli/main.ts",
      "age-plugin": "cli/age-plugin.ts",
      ...Object.fromEntries(Object.entries(LIBRARIES).map(([name, { entry }]) => [name, entry])),
    },
    // The command and the libraries share their code, and each loads only what it needs.
    splitting: true,
    // Nobody can act on the SDK's notice about Node's version, since the SDK is bundled.
    define: { "process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED": '"true"' },
    alias: { "node:sqlite": "./local/emulator/no-sqlite.ts" },
  }),
  bundle("infra", {
    ...COMMON_JS,
    entryPoints: {
      index: "infra/index.ts",
      app: "infra/app/main.ts",
      template: "infra/app/template.ts",
      "check-pgp-keys": "infra/route/check-pgp-keys.ts",
    },
    external: ["aws-cdk-lib", "constructs"],
    minifyWhitespace: false,
  }),
]);

// Files are swapped in whole, so that a build never breaks a command that is running.
const files = [...built.flat(), ...openPgpFiles("dist"), ...Object.entries(LIBRARIES).map(commonJsEntry)];
for (const file of files) refuseMissingModules(file);
for (const { path, contents } of files) {
  mkdirSync(dirname(path), { recursive: true });
  const aside = join("dist", `${process.pid}.tmp`);
  writeFileSync(aside, contents);
  chmodSync(aside, /(main|age-plugin)\.mjs$/.test(path) ? 0o755 : 0o644);
  renameSync(aside, path);
}
for (const name of readdirSync("dist/cli")) {
  if (!files.some(({ path }) => resolve(path) === resolve("dist/cli", name)))
    rmSync(join("dist/cli", name), { force: true });
}

if (process.argv.includes("--types")) {
  rmSync("dist/types", { recursive: true, force: true });
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.types.json"], {
    stdio: ["ignore", 2, 2],
  });
  writeFileSync("dist/types/package.json", '{ "type": "commonjs" }\n');
}

/**
 * Bundles all but OpenPGP.js, which is looked for in `home`, and lists the licences of what went in.
 * @type {(folder: string, options: BuildOptions, home?: string) => Promise<File[]>}
 */
async function bundle(folder, options, home = "..") {
  /** @type {import("esbuild").Plugin} */
  const keepOpenPgpApart = {
    name: "keep OpenPGP.js apart",
    setup: ({ onResolve }) =>
      onResolve({ filter: /^openpgp$/ }, () => ({ path: `${home}/openpgp/openpgp.mjs`, external: true })),
  };
  const { outputFiles = [], metafile } = await build({
    bundle: true,
    platform: "node",
    target: "node20.19",
    // The SDK's ES modules shake down to the commands that we use.
    mainFields: ["module", "main"],
    conditions: ["module"],
    minifyWhitespace: true,
    minifySyntax: true,
    // For the frames of an unexpected error. The bundle does not link to its map, so nothing else loads it.
    sourcemap: "external",
    sourcesContent: false,
    outdir: `dist/${folder}`,
    write: false,
    metafile: true,
    logLevel: "warning",
    plugins: [keepOpenPgpApart, allocatingBuffers()],
    ...options,
  });
  const inputs = Object.values(metafile?.outputs ?? {}).flatMap((output) => Object.keys(output.inputs));
  const packages = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  return [...outputFiles, { path: `dist/${folder}/NOTICES.txt`, contents: notices([...packages].sort()) }];
}

/**
 * Each export is spelt out, so that an ES module can import it by name.
 * @type {(library: [string, Library]) => File}
 */
function commonJsEntry([name, { names }]) {
  const lines = [
    `const library = require("../cli/${name}.mjs");`,
    ...names.map((each) => `exports.${each} = library.${each};`),
  ];
  return { path: `dist/${name}/index.cjs`, contents: `${lines.join("\n")}\n` };
}

/**
 * seek-bzip calls `new Buffer(size)`, for which Node prints a warning.
 * @type {() => import("esbuild").Plugin}
 */
function allocatingBuffers() {
  return {
    name: "allocate seek-bzip's buffers",
    setup: ({ onLoad }) =>
      onLoad({ filter: /seek-bzip.lib.*\.js$/ }, ({ path }) => ({
        contents: readFileSync(path, "utf8").replaceAll("new Buffer(", "Buffer.alloc("),
      })),
  };
}

/**
 * OpenPGP.js is under the LGPL, so it stays a file of its own, which a user can replace. Its source is unchanged. It
 * looks modules up by its own path, which fails once it is copied or bundled, so it gets a `require` that needs none.
 * @type {() => Promise<Uint8Array | string>}
 */
async function buildOpenPgp() {
  const contents = `import eckeyUtils from "eckey-utils";
    export const createRequire = () => (name) => (name === "eckey-utils" ? eckeyUtils : process.getBuiltinModule(name));`;
  const { outputFiles } = await build({
    entryPoints: ["node_modules/openpgp/dist/node/openpgp.mjs"],
    bundle: true,
    platform: "node",
    format: "esm",
    target: "node20.19",
    minify: true,
    legalComments: "inline",
    write: false,
    define: { "import.meta.url": '""' },
    plugins: [
      {
        name: "require without a path",
        setup({ onResolve, onLoad }) {
          onResolve({ filter: /^module$/ }, ({ path }) => ({ path, namespace: "ours" }));
          onLoad({ filter: /^module$/, namespace: "ours" }, () => ({ contents, resolveDir: import.meta.dirname }));
        },
      },
    ],
  });
  return outputFiles[0]?.contents ?? "";
}

/** @type {(folder: string) => File[]} */
function openPgpFiles(folder) {
  const { version } = JSON.parse(readFileSync("node_modules/openpgp/package.json", "utf8"));
  const origin = `openpgp.mjs is OpenPGP.js ${version}, whose source is at https://github.com/openpgpjs/openpgpjs, joined with one package.\n`;
  return Object.entries({
    "openpgp.mjs": openPgp,
    LICENSE: readFileSync("node_modules/openpgp/LICENSE"),
    "NOTICES.txt": origin + notices(["node_modules/eckey-utils"]),
  }).map(([name, contents]) => ({ path: join(folder, "openpgp", name), contents }));
}

/**
 * esbuild sees no module that is asked for at run time, and a test in the checkout would find it in node_modules.
 * @type {(file: File) => void}
 */
function refuseMissingModules({ path, contents }) {
  if (!/\.[cm]js$/.test(path)) return;
  const code = Buffer.from(contents).toString();
  const shipped = path.endsWith("openpgp.mjs") ? /^eckey-utils$/ : /^(aws-cdk-lib|constructs)(\/|$)/;
  const calls = /(?<!["'`[\w$])(?:\w*[rR]equire\d*|import)\((["'])([\w@][\w@/.:-]*)\1\)/g;
  const missing = [...code.matchAll(calls)]
    .map(([, , name = ""]) => name)
    // An older Node, which may be running this, does not know the newer `node:` modules.
    .filter((name) => !name.startsWith("node:") && !isBuiltin(name) && !shipped.test(name));
  if (missing.length > 0) throw new Error(`${path} asks for ${[...new Set(missing)].join(", ")}, which we do not ship`);
}

/**
 * Packages that share a licence text are listed together, above one copy of it.
 * @type {(packages: string[]) => string}
 */
function notices(packages) {
  /** @type {Map<string, string[]>} */
  const byText = new Map();
  for (const folder of packages) {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const texts = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
    const text =
      texts.map((file) => readFileSync(join(folder, file), "utf8").trim()).join("\n\n") || `Licence: ${license}`;
    byText.set(text, [...(byText.get(text) ?? []), `${name} ${version} (${license})`]);
  }
  const sections = [...byText].map(([text, names]) => `${names.join("\n")}\n\n${text}\n`);
  return ["This bundle holds code from the following packages.\n", ...sections].join(`\n${"-".repeat(80)}\n\n`);
}
