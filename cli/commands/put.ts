import { outputKeyOf, passesFilter } from "../../functions/contract/routing.ts";
import { type DeploymentOptions, findDeployment } from "../deployment/deployment.ts";
import { prepareToWait, uploadFiles } from "../deployment/uploading.ts";
import { findFiles } from "../files/walk.ts";
import { refuseWhatWillNotFit } from "../local/capacity.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { complain, say } from "../terminal/terminal.ts";
import { countOf, formatBytes } from "../terminal/units.ts";

export interface PutOptions extends DeploymentOptions {
  readonly prefix?: string;
  readonly wait?: boolean;
}

export async function put(paths: string[], options: PutOptions): Promise<void> {
  const found = await findFiles(paths);
  const deployment = await findDeployment(options);
  const { routing, outputs } = deployment;
  const files = found.map((file) => ({ ...file, key: (options.prefix ?? routing.prefix) + file.key }));
  const stray = files.find(({ key }) => !passesFilter(routing, key));
  if (stray) {
    const pattern = `${routing.prefix}*${routing.suffix}`;
    throw new UsageError(`${stray.key} would never be encrypted: this stack takes only ${pattern}; leave it out`);
  }
  if (options.local) refuseWhatWillNotFit(files);

  const arrivals = options.wait ? await prepareToWait(deployment) : undefined;
  const uploads = await uploadFiles(deployment, files, ({ key, size }) =>
    say(`uploaded ${key} (${formatBytes(size)})`),
  );
  if (!arrivals) return;

  say(`waiting for ${countOf(uploads.length, "output")}…`);
  let hasFailed = false;
  for await (const { key, failure } of arrivals(uploads)) {
    if (failure) complain(`${key}: ${failure}`);
    else say(`encrypted s3://${outputs.OutputBucket}/${outputKeyOf(routing, key)}`);
    hasFailed ||= failure !== undefined;
  }
  if (hasFailed) throw new AlreadyReported();
}
