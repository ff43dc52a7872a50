/** examples/batch: the command line of each job, for each array index, under that job's role. */
import { execFileSync } from "node:child_process";
import { chmodSync, globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { HASH_SECRET, KEY_SECRET, PUBLIC_KEYS } from "../../local/address.ts";
import { ageReference, IDENTITY, scratchFolder } from "../support/data.ts";
import { exchange, TEXT } from "../support/exchange.ts";
import { OFFLINE_ENV } from "../support/offline.ts";
import { enforce } from "../support/permissions.ts";
import { grantsIn, resolverFor } from "../support/stack.ts";
import { test } from "../support/world.ts";

const EXAMPLE = join(import.meta.dirname, "../../examples/batch");
const SHARDS = 3;

function synthesize() {
  const folder = scratchFolder();
  const context = {
    ...JSON.parse(readFileSync(join(EXAMPLE, "cdk.json"), "utf8")).context,
    shards: SHARDS,
    inboxBucket: "inbox",
    outputBuckets: ["output"],
    receiptAndIndexBuckets: ["receipts", "index"],
    assetBucket: PUBLIC_KEYS,
    secrets: [KEY_SECRET, HASH_SECRET],
  };
  const env = { ...OFFLINE_ENV, CDK_OUTDIR: folder, CDK_CONTEXT_JSON: JSON.stringify(context) };
  execFileSync(process.execPath, ["app.ts"], { cwd: EXAMPLE, env });
  const { Resources } = JSON.parse(readFileSync(globSync(`${folder}/*.template.json`)[0], "utf8"));
  const propertiesOf = (start) => Object.entries(Resources).find(([id]) => id.startsWith(start))[1].Properties;
  return { propertiesOf, image: globSync(`${folder}/asset.*`)[0] };
}

test("the jobs rekey and verify every output, with the files of the image alone", async ({ deploy }) => {
  const { propertiesOf, image } = synthesize();
  const besidesDist = globSync("**/*", { cwd: image }).filter((path) => !path.startsWith("dist"));
  expect(besidesDist.toSorted()).toEqual(["examples", "examples/batch", "examples/batch/Dockerfile"]);

  const names = [..."abcdefgh"].flatMap((name) => [`archive/${name}`, `plain/${name}`]);
  const { world, after, succeed, read } = await exchange(deploy, ...names);
  const [recipient] = /age1\w+/.exec((await succeed("keygen --age -o new.key")).stderr);
  const toAge = { CIPHER: "age", AGE_RECIPIENTS: recipient, XOR_KEY_SECRET_ID: undefined };
  const { shell, write, path } = after({ archive: toAge, plain: toAge });
  write("bin/bucket-cipher", `#!/bin/sh\nexec "${process.execPath}" "${image}/dist/cli/main.mjs" "$@"\n`);
  chmodSync(path("bin/bucket-cipher"), 0o755);
  write("private.key", `${IDENTITY}\n${read("new.key")}`);

  for (const [job, summary] of Object.entries({
    rekey: /(\d+) outputs? rekeyed/,
    verify: /(\d+) objects? checked, 0 problems/,
  })) {
    world.proxy.rules.length = 0;
    const { Statement } = propertiesOf(`${job}RoleDefaultPolicy`).PolicyDocument;
    enforce(world.proxy, grantsIn(resolverFor(world.proxy.endpoint)(Statement)));
    const { Command, Secrets } = propertiesOf(`${job}Job`).ContainerProperties;
    write("command", Command.join("\0"));
    let count = 0;
    for (let index = 0; index < SHARDS; index++) {
      const variables = `PATH=$PWD/bin:$PATH AWS_BATCH_JOB_ARRAY_INDEX=${index} ${Secrets[0].Name}="$(cat private.key)"`;
      const { status, stderr, text } = await shell(`${variables} xargs -0 env < command`);
      expect(status, stderr).toBe(0);
      expect(stderr).not.toMatch(/CRC32 alone|former keys/);
      count += Number(summary.exec(text)[1]);
    }
    expect(count).toBe(names.length);
  }
  const [identity] = /AGE-SECRET-KEY-\w+/.exec(read("new.key"));
  for (const name of names) expect(await ageReference(world.output(name).body, identity)).toEqual(TEXT);
});
