/** Decrypts and encrypts again in one pass, so that the plaintext is only ever in memory. */
import type { Cipher, Conversion, Ranged } from "./cipher.ts";
import { convertWhole } from "./streams.ts";

export function reEncryptingCipher(decrypting: Cipher, encrypting: Cipher): Cipher {
  return {
    action: "re-encrypt",
    target: encrypting.target,
    begin: async (subject) => chain(await decrypting.begin(subject), await encrypting.begin(subject)),
    async resume(ticket) {
      const { first, second } = JSON.parse(ticket) as { first?: string; second?: string };
      if (!first || !second) return undefined;
      const [opening, sealing] = [await decrypting.resume(first), await encrypting.resume(second)];
      return opening && sealing && chainRanges(opening, sealing);
    },
    expiries: async () => [...((await decrypting.expiries?.()) ?? []), ...((await encrypting.expiries?.()) ?? [])],
  };
}

function chain(opening: Conversion, sealing: Conversion): Conversion {
  if (opening.kind === "ranged" && sealing.kind === "ranged") return chainRanges(opening, sealing);
  return {
    kind: "serial",
    direction: "encrypt",
    label: sealing.label,
    opens: opening.opens,
    apply: (input, run) => convertWhole(sealing, convertWhole(opening, input, run), run),
  };
}

function chainRanges(opening: Ranged, sealing: Ranged): Ranged {
  return {
    ...sealing,
    opens: opening.opens,
    sourceLayout: opening.layout,
    apply: (input, at) => sealing.apply(opening.apply(input, at), at),
    ticket: () => JSON.stringify({ first: opening.ticket(), second: sealing.ticket() }),
  };
}
