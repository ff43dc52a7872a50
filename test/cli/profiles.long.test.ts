/** Profiles and signing in. Every profile here has a loopback endpoint, so that a miss goes nowhere else. */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { expect } from "vitest";
import { expectRefusal, workspace } from "../support/cli.ts";
import { bytes, MiB } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const ROOT = join(import.meta.dirname, "../..");
const NOWHERE = "http://127.0.0.1:9";
const READ_A = `require("${ROOT}/dist/reader/index.cjs").readOutput({ bucket: "output", key: "a" }).then((s) => s.pipe(process.stdout))`;
const keys = (id) => `aws_access_key_id=${id}\naws_secret_access_key=secret`;

function withProfiles(world, dev, env = {}) {
  workspaceOf(world);
  const unset = ["AWS_ENDPOINT_URL", "AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"];
  const space = workspace({
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    AWS_CONFIG_FILE: "config",
    HOME: ".",
    ...env,
  });
  // With a host name and no path-style addresses, the emulator would not find the bucket.
  const endpoint = world.proxy.endpoint.replace("127.0.0.1", "localhost");
  const others = `[default]\n${keys("default")}\nregion=us-east-1\nendpoint_url=${NOWHERE}`;
  space.write("config", `${others}\n[profile dev]\nregion=eu-west-2\n${dev.replaceAll("HERE", endpoint)}\n`);
  space.write("a", "hello");
  return space;
}

const callers = (world) => new Set(world.proxy.calls.map(({ caller, region }) => `${caller} in ${region}`));

test.for([
  ["--profile", " --profile dev", { AWS_PROFILE: "default" }],
  ["AWS_PROFILE", "", { AWS_PROFILE: "dev" }],
  ["AWS_DEFAULT_PROFILE", "", { AWS_DEFAULT_PROFILE: "dev" }],
])("a profile chosen by %s gives the endpoint and the region", async ([, flag, env], { deploy }) => {
  const world = await deploy();
  await withProfiles(world, `${keys("dev")}\nendpoint_url=HERE`, env).succeed(`put a${flag}`);
  expect(String(world.store.peekObject("inbox", "a").body)).toBe("hello");
  expect(callers(world)).toEqual(new Set(["dev in eu-west-2"]));
});

test("a services section goes before the profile's own endpoint, in the command and the reader", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", Buffer.from("hello"));
  await world.drain();
  const services = "[services near]\ns3 =\n  endpoint_url=HERE\nsecrets_manager =\n  endpoint_url=HERE";
  const dev = `${keys("dev")}\nendpoint_url=${NOWHERE}\nservices=near\n${services}`;
  const { succeed, shell, write } = withProfiles(world, dev, { AWS_DEFAULT_PROFILE: "dev" });
  write("read.cjs", READ_A);
  expect((await succeed("get s3://output/a")).text).toBe("hello");
  expect((await shell(`"${process.execPath}" read.cjs`)).text).toBe("hello");
});

test("a profile's addressing style and CA bundle are used", async ({ deploy }) => {
  const world = await deploy();
  const dev = `${keys("dev")}\nendpoint_url=HERE`;
  // Through a proxy, the bucket's host name need not resolve.
  const virtual = withProfiles(world, `${dev}\ns3 =\n  addressing_style=virtual`, { HTTP_PROXY: world.proxy.endpoint });
  world.proxy.on(/./, s3Error(403, "AccessDenied"));
  await virtual.run("ls s3://output --profile dev");
  expect(world.proxy.calls[0].headers.host).toMatch(/^output\.localhost:/);
  const { run } = withProfiles(world, `${dev}\nca_bundle=gone.pem`);
  expectRefusal(await run("ls --profile dev"), 1, /ca_bundle of AWS profile "dev": cannot read gone.pem/);
});

const SSO = "sso_start_url=http://127.0.0.1:9/start\nsso_region=us-east-1\nsso_account_id=1\nsso_role_name=r";
const MFA = "source_profile=default\nrole_arn=arn:aws:iam::000000000000:role/r\nmfa_serial=phone";

test("each reason for a failed sign-in is named", async ({ deploy }) => {
  const world = await deploy();
  const cases = [
    [SSO, /profile "dev": The SSO session .* has expired.*aws sso login/],
    ["credential_process=sh -c 'echo the vault is sealed >&2; exit 1'", /profile "dev": .*; the vault is sealed/],
    ["aws_access_key_id=half", /no aws_secret_access_key/],
    [MFA, /needs an MFA code from phone/],
    ["services=gone", /names the services section "gone", which is missing/],
    ["", /no AWS credentials found/],
  ];
  for (const [dev, cause] of cases) {
    const { run, write } = withProfiles(world, `endpoint_url=HERE\n${dev}`);
    const token = JSON.stringify({ accessToken: "t", expiresAt: "2020-01-01T00:00:00Z" });
    write(`.aws/sso/cache/${createHash("sha1").update(`${NOWHERE}/start`).digest("hex")}.json`, token);
    expectRefusal(await run("ls --profile dev"), 1, cause);
  }
  expectRefusal(await withProfiles(world, "").run("ls --profile dve"), 1, /no AWS profile "dve"/);

  world.proxy.on(/^(Head|Get)Object/, s3Error(400, "ExpiredToken"), Infinity);
  expectRefusal(await workspaceOf(world).run("get s3://output/a"), 1, /credentials have expired/);
});

test("at a terminal the MFA code is asked for, once", async ({ deploy }) => {
  const world = await deploy();
  const credentials =
    "<AccessKeyId>assumed</AccessKeyId><SecretAccessKey>s</SecretAccessKey><Expiration>2100-01-01T00:00:00Z</Expiration>";
  const body = `<AssumeRoleResponse><AssumeRoleResult><Credentials>${credentials}</Credentials></AssumeRoleResult></AssumeRoleResponse>`;
  world.proxy.on(/^DescribeStacks/, ({ read, send }) => read().then(() => send({ status: 200, body })));
  const { inTerminal } = withProfiles(world, `endpoint_url=HERE\n${MFA}`);
  const screen = await inTerminal("put a --profile dev", [/MFA code for phone: /, "123456\r"]);
  expect(screen.match(/MFA code/g).length).toBe(1);
  expect(screen.includes("uploaded a")).toBe(true);
  expect(String(world.proxy.calls[0].body)).toContain("TokenCode=123456");
});

test("a reader that has seen enough ends the command as it ends other tools", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", bytes(2 * MiB));
  await world.drain();
  for (let i = 0; i < 1000; i++) world.store.putObject("output", `${"long".repeat(50)}${i}`, Buffer.alloc(0));
  const { shell, write } = workspaceOf(world);
  write("in", bytes(2 * MiB));
  for (const call of ["ls", "get a", "encrypt in --key text:K"]) {
    expect(await shell(`bc ${call} | head -c 1 >/dev/null`)).toMatchObject({ status: 141, stderr: "" });
  }
});

test("without the private key, get says how to give it", async ({ deploy }) => {
  const world = await deploy("pgp");
  world.upload("a", bytes(9));
  await world.drain();
  expectRefusal(await workspaceOf(world).run("get a"), 1, /none of the private keys fits.* -i FILE/);
});

test("git ignores private keys under the names that the manual suggests, and not public ones", () => {
  const ignored = ["xor.key", "identity.key", "private.asc", "keys/private.asc", "acme.private.asc", "passphrase"];
  const folder = workspace().path(".");
  execFileSync("git", ["init", "-q", folder]);
  const check = ["-c", `core.excludesFile=${ROOT}/.gitignore`, "check-ignore", ...ignored, "public.asc", "bank.asc"];
  expect(execFileSync("git", check, { cwd: folder, encoding: "utf8" }).trim().split("\n")).toEqual(ignored);
});

test.for([
  ["the command", "bc get s3://output/a"],
  ["the reader", `"${process.execPath}" read.cjs`],
])("%s renews credentials before they expire", async ([, command], { deploy }) => {
  const world = await deploy();
  world.upload("a", Buffer.from("hello"));
  await world.drain();
  const dev = "endpoint_url=HERE\ncredential_process=sh sign-in.sh";
  const { shell, write } = withProfiles(world, dev, { AWS_PROFILE: "dev" });
  const credentials = (AccessKeyId, minutes) => {
    const Expiration = new Date(Date.now() + minutes * 60_000);
    return JSON.stringify({ Version: 1, AccessKeyId, SecretAccessKey: "secret", Expiration });
  };
  // The SDK asks twice by itself when it is given credentials that are about to expire.
  for (const name of ["first", "second"]) write(name, credentials("expiring", 4));
  write("renewed", credentials("renewed", 60));
  write("sign-in.sh", "cat first; cp second first; cp renewed second");
  write("read.cjs", READ_A);
  expect((await shell(command)).text).toBe("hello");
  expect(world.proxy.calls.at(-1).caller).toBe("renewed");
});
