/** A tree goes up every night, and one day comes back. */
import { chmodSync, linkSync, readdirSync, statSync, utimesSync } from "node:fs";
import { expect, onTestFinished, vi } from "vitest";
import { SavedFiles } from "../../cli/files/saved-files.ts";
import { SpoolFile } from "../../client/walk/spool.ts";
import { workspace } from "../support/cli.ts";
import { scratchFolder, xorReference } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, TEXT } from "../support/exchange.ts";
import { encryptTo, keyPath } from "../support/pgp.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const THEN = 1_600_000_000.25;
const attributesOf = (path) => `${(statSync(path).mode & 0o7777).toString(8)} ${statSync(path).mtimeMs / 1000}`;
const sent = ({ stderr }) => [...stderr.matchAll(/^uploaded (\S+)/gm)].map(([, name]) => name).sort();

function plant({ write, path }, files) {
  for (const [name, mode] of Object.entries(files)) {
    write(name, TEXT);
    chmodSync(path(name), mode);
    utimesSync(path(name), THEN, THEN);
  }
}

test("times and modes come back, and rclone's too", async ({ deploy }) => {
  const world = await deploy("age");
  const home = workspaceOf(world);
  plant(home, { "d/script": 0o755, "d/private": 0o600 });
  await home.succeed("put d");
  expect(world.store.getObject("inbox", "d/script").metadata).toEqual({ mtime: "1600000000.25", mode: "0100755" });
  world.upload("d/rclone", TEXT, { metadata: { mtime: "1500000000.123456789", mode: "100640" } });
  await world.drain();
  await home.shell("umask 022; bc get d/ -o back -i age.key");
  expect(attributesOf(home.path("back/script"))).toBe(`755 ${THEN}`);
  expect(attributesOf(home.path("back/private"))).toBe(`600 ${THEN}`);
  expect(attributesOf(home.path("back/rclone"))).toMatch(/^640 1500000000.12345/);
});

test("an uploader's word gives a file no more rights than a new file could have", async ({ deploy }) => {
  const world = await deploy();
  const home = workspaceOf(world);
  for (const key of ["new", "kept"]) world.upload(`d/${key}`, TEXT, { metadata: { mtime: `${THEN}`, mode: "106777" } });
  world.upload("d/nonsense", TEXT, { metadata: { mtime: "soon", mode: "rwx" } });
  await world.drain();
  plant(home, { "back/kept": 0o600 });
  await home.shell("umask 027; bc get d/ -o back");
  expect(attributesOf(home.path("back/new"))).toBe(`750 ${THEN}`);
  expect(attributesOf(home.path("back/kept"))).toBe(`700 ${THEN}`);
  expect(attributesOf(home.path("back/nonsense"))).toMatch(/^640 /);
});

test.for([
  ["xor", ""],
  ["age, kms, fan-out", ""],
  ["pgp", ` -i ${keyPath("partner.private")}`],
  ["removeSource, fan-out", ""],
])("under %s, only what has changed goes up or comes down", async ([stack, key], { deploy }) => {
  const world = await deploy(stack);
  const home = workspaceOf(world);
  const night = async () => {
    const result = await home.succeed("put d --skip-unchanged");
    await world.drain();
    return result;
  };
  plant(home, { "d/same": 0o644, "d/touched": 0o644, "d/grown": 0o644 });
  expect(sent(await night())).toHaveLength(3);
  await home.succeed(`get d/ -o back${key}`);

  utimesSync(home.path("d/touched"), THEN, THEN + 0.001);
  home.write("d/grown", "longer than it was before");
  utimesSync(home.path("d/grown"), THEN, THEN);
  const second = await night();
  expect(sent(second)).toEqual(["d/grown", "d/touched"]);
  expect(second.stderr).toContain("2 uploaded, 1 skipped (1 unchanged), 0 failed");

  home.write("back/mine", "stays");
  world.proxy.calls.length = 0;
  const { stderr } = await home.succeed(`get d/ -o back --skip-unchanged${key}`);
  expect(stderr.match(/^saved .*/gm).sort()).toEqual(["saved back/grown", "saved back/touched"]);
  expect(stderr).toContain("2 saved, 1 skipped (1 unchanged), 0 failed");
  expect(world.proxy.matching(/^GetObject output\/d\/same/)).toEqual([]);
  expect(home.files()).toContain("back/mine");
});

test("in doubt, put sends: an output that is missing, or that it may not look at", async ({ deploy }) => {
  const world = await deploy();
  const home = workspaceOf(world);
  plant(home, { "d/lost": 0o644, "d/hidden": 0o644, "d/fine": 0o644 });
  await home.succeed("put d");
  await world.drain();
  world.store.deleteObject("output", "d/lost");
  world.proxy.on(/^HeadObject output\/d\/hidden/, s3Error(403, "AccessDenied"), Infinity);
  expect(sent(await home.succeed("put d --skip-unchanged"))).toEqual(["d/hidden", "d/lost"]);
});

test("a file that was delivered once and collected is not sent again", async ({ deploy }) => {
  const { world, after } = await exchange(deploy);
  const home = after({ plain: { DELIVER_ONCE: "true" } });
  plant(home, { pay: 0o644 });
  await home.succeed("put pay --route plain");
  await world.drain();
  world.store.deleteObject("output", "plain/pay");
  expect(sent(await home.succeed("put pay --route plain --skip-unchanged"))).toEqual([]);
});

test("two routes that give one plain name clash", async ({ deploy }) => {
  const world = await deploy("one plain name");
  world.upload("in/pay.csv.gpg", await encryptTo("us", TEXT));
  world.upload("in/pay.csv", Buffer.from("another file"));
  await world.drain();
  const { status, stderr } = await workspaceOf(world).run("get in/ -o back");
  expect(status).toBe(1);
  expect(stderr).toContain("would both be saved as back/pay.csv");
});

test("put refuses two files that a route's prefix gives one name, and sends a file once", async ({ deploy }) => {
  const { world, run, succeed, write } = await exchange(deploy);
  write("plain/a", TEXT);
  write("a", "another file");
  const { status, stderr } = await run("put plain a --route plain");
  expect(status).toBe(2);
  expect(stderr).toContain(": a and plain/a would both be plain/a");
  expect(world.store.objectsIn("inbox")).toEqual([]);
  expect(sent(await succeed("put a ./a --route plain"))).toEqual(["plain/a"]);
});

test.for(["is there", "is missing"])("put takes a long list if the temporary folder %s", async (state, { deploy }) => {
  const world = await deploy();
  const { succeed, write } = workspaceOf(world);
  const temporary = scratchFolder();
  for (let n = 0; n < 260; n++) write(`d/${n}`, `${n}`);
  await succeed("put d", { env: { TMPDIR: state === "is there" ? temporary : `${temporary}/missing` } });
  expect(world.store.objectsIn("inbox").filter(({ key, body }) => key === `d/${body}`)).toHaveLength(260);
  expect(readdirSync(temporary)).toEqual([]);
});

test("a file is still known after thirty thousand more have been saved", () => {
  const saved = new SavedFiles();
  for (let index = 0; index <= 30_000; index++) saved.add({ path: `${index}` });
  expect(saved.at("7")).toEqual({ path: "7" });
  expect(saved.at("other")).toBeUndefined();
});

/** Records a hundred thousand files, and watches how often the temporary file is read after that. */
function manySavedFiles() {
  const saved = new SavedFiles();
  for (let index = 0; index < 100_000; index++) saved.add({ path: `saved-${index}` });
  const read = vi.spyOn(SpoolFile.prototype, "read");
  onTestFinished(() => read.mockRestore());
  return { saved, read };
}

test("looking up files that were not saved never reads the temporary file", () => {
  const { saved, read } = manySavedFiles();
  for (let index = 0; index < 100_000; index++) saved.at(`other/${index.toString(36)}.csv`);
  expect(read.mock.calls.length).toBe(0);
});

test("looking up a file that was just saved again finds that save, without reading the older ones", () => {
  const { saved, read } = manySavedFiles();
  saved.add({ path: "saved-7", url: "again" });
  expect(saved.at("saved-7").url).toBe("again");
  expect(read.mock.calls.length).toBeLessThanOrEqual(1);
});

test("names that differ in case clash only if the file system takes them for one file", () => {
  const { write, path } = workspace();
  const saved = new SavedFiles();
  write("report.csv", "");
  write("REPORT.csv", "");
  linkSync(path("report.csv"), path("Report.csv"));
  saved.add({ path: path("report.csv") });
  expect(saved.at(path("Report.csv"))).toEqual({ path: path("report.csv") });
  expect(saved.at(path("REPORT.csv"))).toBeUndefined();
});

test("put skips what the route ignores in a folder, and try ends on a folder marker", async ({ deploy }) => {
  const { succeed, write } = await exchange(deploy);
  write("d/a.gpg", TEXT);
  write("d/b.gpg.filepart", TEXT);
  const putting = await succeed("put d --route insurer");
  expect(sent(putting)).toEqual(["insurer/d/a.gpg"]);
  expect(putting.stderr).toContain("skipped d/b.gpg.f");
  write("d/e_$folder$", "");
  expect((await succeed("try d")).stderr).toContain("skipped d/e_$folder$");
});

test("given a key outright, get opens another program's XOR, and says that nothing was checked", async ({ deploy }) => {
  const world = await deploy();
  const { run, succeed } = workspaceOf(world);
  world.store.putObject("output", "a", xorReference(TEXT, Buffer.from("K")));
  const { stdout, stderr } = await succeed("get s3://output/a --key text:K");
  expect(stdout).toEqual(TEXT);
  expect(stderr).toContain("nothing could be checked");
  expect(await run("get s3://output/a")).toMatchObject({ status: 1, text: "" });
});

test("get says which metadata was left out, and the value stays out", async ({ deploy }) => {
  const world = await deploy("age");
  world.upload("a", TEXT, { metadata: { "user-id": "550e8400e29b41d4a716446655440000" } });
  await world.drain();
  expect(JSON.stringify(world.output("a").metadata)).not.toContain("550e84");
  expect((await workspaceOf(world).succeed("get a -i age.key")).stderr).toMatch(/looked like a digest: user-id/);
});
