import { basename } from "node:path";
import { cipherFor, encryptStream } from "../../client/encryption.ts";
import type { FileOptions } from "../files/converting.ts";
import { checkFileCall, connectOnDemand, convertFile } from "../files/converting.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { chooseEncryption, loadKeyring } from "../files/keys.ts";
import { refuseTerminal } from "../files/output.ts";

export async function encrypt(input: string, options: FileOptions): Promise<void> {
  checkFileCall(input, options, "-r RECIPIENT or -R FILE");
  if (!options.armor) refuseTerminal(options.output);
  const cipher = await cipherFor(await chooseEncryption(options, await loadKeyring(options)), connectOnDemand);
  const fileName = input === STANDARD_STREAM ? "" : basename(input);
  await convertFile("encrypting", input, options.output, (source) => encryptStream(source, cipher, fileName));
}
