/** The contenders for OpenPGP, which need `gpg` and the AWS CLI. */
import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ALLOCATOR_TUNING } from "../functions/contract/environment.ts";
import { AWS_COPY, OUR_BUNDLE } from "./contenders.ts";
import { bundleContender, type Contender, objectsOf, SCRATCH, shellContender, timeShell } from "./harness.ts";
import type { Workload } from "./invoke.ts";

interface PgpContenders {
  readonly privateKey: string;
  readonly gpgEncrypting: Contender;
  readonly gpgDecrypting: Contender;
  readonly encrypting: Contender[];
  readonly decrypting: Contender;
  /** Has gpg encrypt `size` bytes of text. */
  message(size: number, flags: string): Promise<Workload>;
}

export async function preparePgp(): Promise<PgpContenders> {
  const home = mkdtempSync(join(SCRATCH, "gpg-"));
  const gpg = `gpg --homedir ${home} --batch --yes --quiet`;
  const [publicKey, privateKey] = [join(home, "public"), join(home, "private")];
  await timeShell(`${gpg} --passphrase '' --quick-gen-key bench default default never &&
    ${gpg} --export > ${publicKey} && ${gpg} --armor --export-secret-keys > ${privateKey}`);

  const pipe = (flags: string): Contender =>
    shellContender(
      "aws, gpg, aws in a pipe",
      `${AWS_COPY} s3://$SOURCE - | ${gpg} ${flags} | ${AWS_COPY} - s3://$TARGET`,
    );
  const ours = (name: string, env: object): Contender =>
    bundleContender(name, OUR_BUNDLE, { ...ALLOCATOR_TUNING, ...env });
  const encryption = { CIPHER: "pgp", PGP_RECIPIENTS_FILE: publicKey, SOURCE_HASH_SECRET_ID: "key" };
  return {
    privateKey: readFileSync(privateKey, "utf8"),
    gpgEncrypting: pipe("-z 0 -r bench --encrypt"),
    gpgDecrypting: pipe("--decrypt"),
    encrypting: [
      ours("bucket-cipher", encryption),
      ours("bucket-cipher, signed and armored", { ...encryption, PGP_ARMOR: "true", PGP_SIGNING_KEY_SECRET_ID: "key" }),
    ],
    decrypting: ours("bucket-cipher", { DECRYPT_KEY_SECRET_ID: "key" }),
    async message(size, flags) {
      const file = join(home, "message");
      await timeShell(
        `head -c ${(size * 3) / 4} /dev/urandom | base64 -w 0 | ${gpg} ${flags} -r bench -o ${file} --encrypt`,
      );
      return { ...objectsOf(size), file };
    },
  };
}
