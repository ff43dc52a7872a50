/** Every curve that gpg offers, through copies of the bundles that have no node_modules to fall back on. */
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect } from "vitest";
import { messageFor } from "../../lib/contract/messages.ts";
import { workspace } from "../support/cli.ts";
import { scratchFolder } from "../support/data.ts";
import { gnupg } from "../support/pgp.ts";
import { test } from "../support/world.ts";

const TEXT = "account,amount\n";
const CURVES = [
  "ed25519",
  "nistp256",
  "nistp384",
  "nistp521",
  "brainpoolP256r1",
  "brainpoolP384r1",
  "brainpoolP512r1",
  "secp256k1",
];

test.for(CURVES)(
  "%s works in the command, the function, synthesis and a user's own bundle",
  async (curve, { deploy }) => {
    const [world, gpg, dist] = [await deploy(), gnupg([]), scratchFolder()];
    cpSync(join(import.meta.dirname, "../../dist"), dist, {
      recursive: true,
      filter: (path) => !path.endsWith("types"),
    });
    gpg(`--passphrase= --quick-gen-key a ${curve}${curve === "ed25519" ? "" : "/ecdsa"} sign,cert`);
    const [, fingerprint] = /^fpr:+(\w+)/m.exec(gpg("--with-colons -k"));
    gpg(`--passphrase= --quick-add-key ${fingerprint} ${curve === "ed25519" ? "cv25519" : curve} encr`);
    const { write, shell, path } = workspace({ AWS_ENDPOINT_URL: world.direct });
    const node = async (args) => {
      const { status, stderr, stdout } = await shell(`"${process.execPath}" ${args}`);
      expect(status).toBe(0);
      expect(stderr).toBe("");
      return stdout;
    };
    const theirs = gpg("-r a -se --compress-algo bzip2", TEXT);
    world.keyText = String(gpg("-a --export-secret-keys"));
    const files = { "a.pub": gpg("--export"), "a.sec": world.keyText, plain: TEXT, theirs };
    for (const [name, content] of Object.entries(files)) write(name, content);

    expect(String(await node(`${dist}/cli/main.mjs decrypt theirs -i a.sec --signer a.pub`))).toBe(TEXT);
    expect(String(gpg("-d", await node(`${dist}/cli/main.mjs encrypt plain -R a.pub --sign a.sec`)))).toBe(TEXT);

    write(
      "question",
      JSON.stringify(["encrypt", "sign"].map((use) => ({ use, files: [files["a.pub"].toString("base64")] }))),
    );
    const answers = JSON.parse(await node(`${dist}/infra/check-pgp-keys.cjs < question`));
    expect(answers.map(({ keys }) => keys[0].problem)).toEqual([undefined, undefined]);

    world.upload("a", theirs);
    const env = {
      OUTPUT_BUCKET: "output",
      CIPHER: "pgp",
      SOURCE_HASH_SECRET_ID: "k",
      DECRYPT_KEY_SECRET_ID: "k",
      PGP_SIGNING_KEY_SECRET_ID: "k",
      PGP_SIGNERS_FILE: "a.pub",
      PGP_RECIPIENTS_FILE: "a.pub",
    };
    write(
      "run.mjs",
      `Object.assign(process.env, ${JSON.stringify(env)});
    await (await import("${dist}/process-object/index.mjs")).handler(${messageFor({ bucket: "inbox", key: "a" })});`,
    );
    await node("run.mjs");
    expect(String(gpg("-d", world.output("a").body))).toBe(TEXT);

    // As NodejsFunction bundles. For ES modules, it asks for this banner.
    writeFileSync(
      join(dist, "mine.js"),
      `import { readOutput } from "./reader/index.cjs";
    readOutput({ bucket: "output", key: "a", keys: [${JSON.stringify(world.keyText)}] }).then((text) => text.pipe(process.stdout));`,
    );
    const esm = { js: "import { createRequire } from 'module'; const require = createRequire(import.meta.url);" };
    for (const [format, file, banner] of [
      ["cjs", "mine.cjs"],
      ["esm", "mine.mjs", esm],
    ]) {
      buildSync({
        entryPoints: [join(dist, "mine.js")],
        bundle: true,
        platform: "node",
        format,
        banner,
        outfile: path(file),
      });
      expect(String(await node(file))).toBe(TEXT);
    }
  },
);
