import { setMaxListeners } from "node:events";
import { PLAINTEXT } from "../../lib/cipher/cipher.ts";
import { asOutput, type Output } from "../../lib/provenance/provenance.ts";
import { recencyOf } from "../../lib/provenance/recency.ts";
import { quietCaller } from "../caller.ts";
import { findOutput } from "../find-output.ts";
import { listOutputs } from "../list.ts";
import { parseName } from "../names/parse-name.ts";
import { NotFoundError } from "../reader/errors.ts";
import { keyringOf, openFound } from "../reader/opened.ts";
import { XorSecrets } from "../reader/xor-secrets.ts";
import { readersFor } from "../readers.ts";
import { connect as connectToAws } from "../stack/connection.ts";
import { type Deployment, findDeployment } from "../stack/deployment.ts";
import { UploadWatch } from "../upload/arrival.ts";
import { waitFor } from "../upload/waiting.ts";
import { LeftOut } from "../walk/left-out.ts";
import { BucketCipherError, publicError } from "./errors.ts";
import { statusOfArrival, statusOfName } from "./status.ts";
import type { Abortable, Client, ConnectOptions, Upload } from "./types.ts";
import { uploadBody } from "./upload.ts";

/**
 * Finds a deployed stack. Keep the client, and connect again after a deploy that changes its routes.
 *
 * @example
 * const client = await connect({ stack: "BucketCipher" });
 * const upload = await client.upload("report.txt", "hello");
 * await upload.wait({ signal: AbortSignal.timeout(60_000) });
 */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  const { stack, instance, region, profile, credentials, endpoint } = options;
  return withSignal(options, async (signal) => {
    const link = await connectToAws({ region, profile, credentials, endpoint });
    return clientOf(await findDeployment(quietCaller(signal), link, { stack, instance }));
  });
}

function clientOf(found: Deployment): Client {
  const secrets = new XorSecrets(found.connection);
  const run = <T>(options: Abortable, task: (deployment: Deployment) => Promise<T>): Promise<T> =>
    withSignal(options, (signal) => task({ ...found, signal }));

  const waitingFor =
    (watch: UploadWatch): Upload["wait"] =>
    (options = {}) =>
      run(options, async (deployment) => {
        const { state, cause, output } = statusOfArrival(await waitFor(deployment, watch));
        if (state === "done") return { state, output };
        throw new BucketCipherError(state === "failed" ? "FAILED" : "IN_DOUBT", `${watch.name.key}: ${cause}`, {
          cause,
        });
      });

  return {
    upload: (key, body, options = {}) =>
      run(options, async (deployment) => {
        const { name, uploaded } = await uploadBody(deployment, key, body, options);
        return { name: key, size: uploaded.size, wait: waitingFor(new UploadWatch(name, { uploaded })) };
      }),

    status: (text, options = {}) =>
      run(options, (deployment) => {
        const { uploads, asUploads } = parseName(text, deployment);
        return statusOfName(deployment, text === "" ? [] : uploads.filter(({ key }) => asUploads.includes(key)));
      }),

    open: (text, options = {}) =>
      run(options, async (deployment) => {
        const readerOf = readersFor(deployment, await keyringOf(options), { secrets });
        const download = text === "" ? undefined : await findOutput(deployment, text);
        if (!download) throw new NotFoundError(`${text} has no output`);
        return openFound(readerOf(download.route), download.object, publicError);
      }),

    async *list(prefix = "", options = {}) {
      try {
        const deployment = { ...found, signal: signalFor(options) };
        for await (const { name, stored, error } of listOutputs(deployment, prefix, { leftOut: new LeftOut() })) {
          if (error) throw error;
          const output = asOutput(stored);
          if (output) yield { name, size: plainSizeOf(output), time: new Date(recencyOf(output).uploadedMs) };
        }
      } catch (error) {
        throw publicError(error, options.signal);
      }
    },
  };
}

async function withSignal<T>(options: Abortable, task: (signal: AbortSignal) => Promise<T>): Promise<T> {
  try {
    return await task(signalFor(options));
  } catch (error) {
    throw publicError(error, options.signal);
  }
}

/** Each request listens to the signal, and Node would warn of so many listeners on the caller's own. */
function signalFor({ signal }: Abortable): AbortSignal {
  const ours = signal ? AbortSignal.any([signal]) : new AbortController().signal;
  setMaxListeners(0, ours);
  return ours;
}

function plainSizeOf({ provenance: { upload, label }, size }: Output): number {
  return upload.cipher || label.cipher === PLAINTEXT.cipher ? size : upload.size;
}
