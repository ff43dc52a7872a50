/** The OpenPGP sections, which need `gpg`, `rnp` and the AWS CLI. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { GiB, MiB } from "../lib/contract/byte-count.ts";
import { AWS_COPY, oursAndEarlier, XOR } from "./contenders.ts";
import { type Contender, objectsOf, SCRATCH, shellContender, timeShell } from "./harness.ts";
import type { Workload } from "./invoke.ts";
import { run } from "./race.ts";

interface Setup {
  readonly link: { readonly secret: string };
  readonly encrypting: Contender[];
  readonly signing: Contender[];
  readonly decrypting: Contender[];
  readonly verifying: Contender[];
  pipe(flags: string): Contender;
  /** Has gpg encrypt `size` bytes, or rnp if the flags ask for AEAD. They are text, unless another source is given. */
  message(size: number, flags: string, count?: number, source?: string): Promise<Workload>;
}

async function setUp(): Promise<Setup> {
  const home = mkdtempSync(join(SCRATCH, "gpg-"));
  const gpg = `gpg --homedir ${home} --batch --yes --quiet`;
  const [publicKey, privateKey] = [join(home, "public"), join(home, "private")];
  await timeShell(`${gpg} --passphrase '' --quick-gen-key bench default default never &&
    ${gpg} --export > ${publicKey} && ${gpg} --armor --export-secret-keys > ${privateKey}`);
  process.on("exit", () => void spawnSync("gpgconf", ["--homedir", home, "--kill", "all"]));

  const encryption = { CIPHER: "pgp", PGP_RECIPIENTS_FILE: publicKey, SOURCE_HASH_SECRET_ID: "key" };
  return {
    link: { secret: readFileSync(privateKey, "utf8") },
    encrypting: oursAndEarlier("encrypting", encryption),
    signing: oursAndEarlier("signed and armored", {
      ...encryption,
      PGP_ARMOR: "true",
      PGP_SIGNING_KEY_SECRET_ID: "key",
    }),
    decrypting: oursAndEarlier("decrypting", { DECRYPT_KEY_SECRET_ID: "key" }),
    verifying: oursAndEarlier("checking the signer", { DECRYPT_KEY_SECRET_ID: "key", PGP_SIGNERS_FILE: publicKey }),
    pipe: (flags) =>
      shellContender(
        "aws, gpg, aws in a pipe",
        `${AWS_COPY} s3://$SOURCE - | ${gpg} ${flags} | ${AWS_COPY} - s3://$TARGET`,
      ),
    async message(size, flags, count = 1, source = `head -c ${(size * 3) / 4} /dev/urandom | base64 -w 0`) {
      const file = join(home, "message");
      const tool = flags.includes("--aead") ? `rnp --keyfile ${publicKey} --output -` : gpg;
      await timeShell(`${source} | ${tool} ${flags} -r bench --encrypt > ${file}`);
      // An event gives the size of the message, which decides whether it is fetched with its headers.
      return { ...objectsOf(size, count), file, fileSize: statSync(file).size };
    },
  };
}

export async function pgp(): Promise<void> {
  const { link, encrypting, signing, decrypting, verifying, pipe, message } = await setUp();
  await run("Encrypting 1 GiB", [...encrypting, pipe("-z 0 -r bench --encrypt")], objectsOf(GiB), link);
  await run("Encrypting 1 GiB, signed and armored", signing, objectsOf(GiB), link);
  await run("Decrypting 1 GiB", [...decrypting, pipe("--decrypt")], await message(GiB, "-z 0"), link);
  await run("Decrypting 1 GiB, armored", [...decrypting, pipe("--decrypt")], await message(GiB, "-z 0 --armor"), link);
  await run("Decrypting 1 GiB of OCB", decrypting.slice(-1), await message(GiB, "-z 0 --aead=ocb"), link);
  await run("Decrypting 1 GiB, compressed and signed", verifying, await message(GiB, "-z 1 --sign"), link);
}

export async function pgpSlow(): Promise<void> {
  const { link, decrypting, message } = await setUp();
  const size = 64 * MiB;
  const ciphers = ["3DES", "CAST5", "BLOWFISH", "TWOFISH"].map((name) => `-z 0 --cipher-algo ${name}`);
  for (const flags of ["-z 0 --aead=eax", ...ciphers, "--compress-algo bzip2"]) {
    // Random bytes are bzip2's worst case.
    const workload = await message(size, flags, 1, `head -c ${size} /dev/urandom`);
    await run(`Decrypting 64 MiB made with ${flags}`, decrypting.slice(-1), workload, link, 1);
  }
}

export async function pgpSmall(): Promise<void> {
  const { link, encrypting, decrypting, message } = await setUp();
  const slow = { ...link, latencyMs: 30 };
  await run("20 batches of ten files of 64 KiB", [XOR], objectsOf(65_536, 200), { latencyMs: 30 });
  await run("The same, encrypting", encrypting, objectsOf(65_536, 200), slow);
  await run("The same, decrypting", decrypting, await message(65_536, "-z 1", 200), slow);
}

export async function pgpMemory(): Promise<void> {
  const { link, encrypting, signing, decrypting, verifying, message } = await setUp();
  const once = (title: string, contenders: Contender[], workload: Workload): Promise<unknown> =>
    run(`${title}, over TLS`, contenders.slice(-1), workload, { ...link, tls: true }, 1);
  await once("Encrypting 5 GiB", encrypting, objectsOf(5 * GiB));
  await once("Encrypting 5 GiB, signed and armored", signing, objectsOf(5 * GiB));
  await once("Decrypting 5 GiB, signed", verifying, await message(5 * GiB, "-z 0 --sign"));
  for (const name of ["zlib", "bzip2"]) {
    const workload = await message(100 * MiB, `--compress-algo ${name}`, 10, `head -c ${100 * MiB} /dev/zero`);
    await once(`Ten small ${name} files that inflate to 100 MiB each`, decrypting, workload);
  }
}
