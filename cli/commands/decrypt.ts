import type { KmsUnwrap } from "../../lib/cipher/age/kms.ts";
import { decryptStream } from "../../lib/cipher/decryption.ts";
import type { FileOptions } from "../files/converting.ts";
import { checkFileCall, connectOnDemand, convertFile } from "../files/converting.ts";
import { loadKeyring } from "../files/keys.ts";
import { warn } from "../terminal/terminal.ts";

export async function decrypt(input: string, options: FileOptions): Promise<void> {
  checkFileCall(input, options, "-i FILE");
  const keys = await loadKeyring(options);
  if (keys.xorKeys.length > 1) warn("a file does not say which XOR key it needs, so the first is used");
  const kmsUnwrap = options.kmsKey === undefined ? undefined : await unwrapperFor(options.kmsKey);
  await convertFile("decrypting", input, options.output, (source) => decryptStream(source, { ...keys, kmsUnwrap }));
}

async function unwrapperFor(arn: string): Promise<KmsUnwrap> {
  const { kmsUnwrap } = await import("../../lib/aws/kms.ts");
  return kmsUnwrap(await connectOnDemand(), arn);
}
