import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MAIN, workspace } from "../support/cli.ts";
import { bytes, IDENTITY, MiB, RECIPIENT } from "../support/data.ts";
import { apiError } from "../support/proxy.ts";
import { has } from "../support/tools.ts";
import { test as withStack } from "../support/world.ts";

test.runIf(has("age")).for([0, 1, 65_535, 65_536, 65_537])(
  "%i bytes go both ways with the stock age tool",
  async (size) => {
    const { shell, write } = workspace();
    write("in", bytes(size));
    const result = await shell(`bc encrypt in -r ${RECIPIENT} | age -d -i age.key | cmp - in &&
    age -r ${RECIPIENT} in | bc decrypt -i age.key | cmp - in`);
    expect(result.status).toBe(0);
    expect(result.stderr).toBe("");
  },
);

test.runIf(has("age")).for(["", "--fan-out-above 16MiB"])(
  "the stock age tool opens a pipeline's parts %s",
  async (flag) => {
    const { shell, write } = workspace();
    write("in", bytes(33 * MiB));
    const result = await shell(`bc try in -i age.key ${flag} && age -d -i age.key encrypted/in | cmp - in &&
    age -r ${RECIPIENT} in | bc decrypt -i age.key | cmp - in`);
    expect(result.status, result.stderr).toBe(0);
  },
);

test.runIf(has("age"))("its armor is read, though an XOR key is given too", async () => {
  const { shell, write } = workspace();
  write("in", bytes(200_000));
  const result = await shell(`age -a -r ${RECIPIENT} in | bc decrypt -i age.key --key-file xor.key | cmp - in`);
  expect(result.status).toBe(0);
  expect(result.stderr).toBe("");
});

withStack.runIf(has("age"))("it opens an output that also has a KMS stanza", async ({ deploy }) => {
  const world = await deploy("age, kms, fan-out");
  world.upload("a", Buffer.from("hello"));
  await world.drain();
  const { shell, write } = workspace();
  write("a", world.output("a").body);
  expect((await shell("age -d -i age.key a")).text).toBe("hello");
});

withStack.runIf(has("age"))(
  "the plugin lets it open an output with KMS, and go on if KMS refuses",
  async ({ deploy }) => {
    const world = await deploy("age, kms, fan-out");
    world.upload("a", Buffer.from("hello"));
    await world.drain();
    const { shell, write } = workspace({ AWS_ENDPOINT_URL: world.proxy.endpoint });
    write("a.age", world.output("a").body);
    await shell(`mkdir bin && ln -s ${MAIN.replace("main.mjs", "age-plugin.mjs")} bin/age-plugin-bucket-cipher`);
    const open = (more = "") => shell(`PATH=$PWD/bin:$PATH age -d -j bucket-cipher ${more} a.age`);
    expect(await open()).toMatchObject({ status: 0, text: "hello", stderr: "" });
    world.proxy.on(/^Decrypt/, apiError(400, "AccessDeniedException"), 2);
    expect(await open()).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/KMS will not open it.*access denied/),
    });
    expect(await open("-i age.key")).toMatchObject({ status: 0, text: "hello" });
  },
);

withStack.runIf(has("age") && has("python3"))("the manual's samples for other languages run", async ({ deploy }) => {
  const page = readFileSync(join(import.meta.dirname, "../../docs/guides/other-languages.md"), "utf8");
  const [lines, viaAge] = [...page.matchAll(/```\w+\n(.*?)```/gs)].map(([, code]) => code);
  const world = await deploy("age, kms, fan-out");
  world.upload("a", Buffer.from("hello"));
  await world.drain();
  const { shell, write, path } = workspace({ AWS_ENDPOINT_URL: world.proxy.endpoint });
  const files = {
    "a.enc": world.output("a").body,
    "identity.key": IDENTITY,
    "read.py": `${viaAge}print(data)`,
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  await shell(`mkdir bin && ln -s ${MAIN.replace("main.mjs", "age-plugin.mjs")} bin/age-plugin-bucket-cipher`);
  const run = async (script) => (await shell(`export PATH=${path("bin")}:$PATH; ${script}`)).text;
  const [byKey, byKms] = lines.split("\n").map((line) => `rm -f a.csv; ${line}\ncat a.csv`);
  expect(await run(byKey)).toBe("hello");
  expect(await run(byKms)).toBe("hello");
  expect(await run("python3 read.py")).toBe("b'hello'\n");
});
