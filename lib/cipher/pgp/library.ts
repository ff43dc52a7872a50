import type * as OpenPgp from "openpgp";
import type { Bytes } from "../cipher.ts";
import { inLargePieces } from "../streams.ts";
import { rethrowIfOurFault } from "./library-errors.ts";

export type Library = typeof OpenPgp;

/** The library is a file of its own, and only those who use OpenPGP load it. */
export function loadLibrary(): Promise<Library> {
  return import("openpgp");
}

/**
 * Runs bytes through one of the library's web streams. It rewords the errors that it meets, so it never sees one:
 * its input just ends, and the failure is thrown from here.
 */
export async function* throughLibrary(
  input: Bytes,
  pieceSize: number,
  start: (input: ReadableStream<Uint8Array>) => Promise<unknown>,
  inOurWords?: () => Error,
): Bytes {
  const pieces = inLargePieces(input, pieceSize)[Symbol.asyncIterator]();
  const failed = new AbortController();
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const next = await pieces.next().catch((error) => failed.abort(error));
    if (!next || next.done) controller.close();
    else controller.enqueue(next.value);
  };
  try {
    const output = (await start(new ReadableStream({ pull }, { highWaterMark: 0 }))) as ReadableStream<
      Uint8Array | string
    >;
    const reader = output.getReader();
    // The library may still be hashing what it puts out, so each piece is copied.
    for (let next = await reader.read(); !next.done && !failed.signal.aborted; next = await reader.read()) {
      yield Buffer.from(next.value as string);
    }
  } catch (error) {
    rethrowIfOurFault(error);
    if (!failed.signal.aborted) throw inOurWords?.() ?? error;
  } finally {
    // A pending read may be slow, so this does not wait for it.
    pieces.return?.().catch(() => {});
  }
  failed.signal.throwIfAborted();
}

/** What the library refuses by default, but some partners still use. */
export function configFor({ enums }: Library, allowLegacy: boolean | undefined): OpenPgp.PartialConfig {
  // It also refuses secp256k1, which is unusual but not weak.
  const always = { rejectCurves: new Set<OpenPgp.enums.curve>() };
  if (!allowLegacy) return always;
  return {
    ...always,
    minRSABits: 1023,
    rejectPublicKeyAlgorithms: new Set(),
    rejectMessageHashAlgorithms: new Set([enums.hash.md5, enums.hash.ripemd]),
    allowMissingKeyFlags: true,
    allowInsecureDecryptionWithSigningKeys: true,
  };
}

export const LEGACY_ADVICE = "pgpAllowLegacy or --allow-legacy accepts it";
