/** The commands agree on what a name means, and on where its newest output is. */
import { expect } from "vitest";
import { quietCaller, UNMETERED } from "../../client/caller.ts";
import { listOutputs } from "../../client/list.ts";
import { readersFor } from "../../client/readers.ts";
import { connect } from "../../client/stack/connection.ts";
import { findDeployment } from "../../client/stack/deployment.ts";
import { verify } from "../../client/verify/verify.ts";
import { Bookmark } from "../../client/walk/bookmark.ts";
import { LeftOut } from "../../client/walk/left-out.ts";
import { localConnection } from "../../local/address.ts";
import { s3Calls } from "../model/operator/services.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, json, TEXT } from "../support/exchange.ts";
import { eventFor, test } from "../support/world.ts";

/** Puts many uploads in place, each with a copy of `like`'s output under the name that `outputOf` gives. */
function fill(world, like, names, outputOf) {
  const [upload, output] = [world.store.peekObject("inbox", like), world.output(like)];
  for (const key of names) {
    world.store.restoreObject("inbox", { ...upload, key });
    const metadata = Object.entries(output.metadata).map(([name, value]) => [name, value === like ? key : value]);
    world.store.restoreObject("output", { ...output, key: outputOf(key), metadata: Object.fromEntries(metadata) });
  }
}

/** A function with one route, and with a role that the template does not limit. */
const CHANGED = { ROUTES_FILE: undefined, AWS_ACCESS_KEY_ID: "changed" };

const variablesOf = (world, route) =>
  world.stack.outputs
    .filter(([key]) => key.includes("RouteFor"))
    .map(([, value]) => JSON.parse(value))
    .find(({ name }) => name === route).variables;

const numbered = (start, length) => Array.from({ length }, (_, n) => start + String(n).padStart(5, "0"));

test("get, ls, verify, backfill and resend find a folder that is stored in another Unicode form", async ({
  deploy,
}) => {
  const [typed, stored] = ["NFC", "NFD"].map((form) => "plain/é/".normalize(form));
  const { succeed, files } = await exchange(deploy, `${stored}a`);
  await succeed(`get ${typed} -o back`);
  expect(files()).toHaveLength(1);
  expect((await json(succeed(`ls ${typed} --json`))).objects).toHaveLength(1);
  expect(await json(succeed(`verify ${typed} --json`))).toMatchObject({ checked: 1 });
  expect(await json(succeed(`backfill ${typed} --json`))).toEqual({ queued: 1 });
  expect(await json(succeed(`resend ${typed}a --json`))).toEqual({ resent: 1 });
});

test("ls takes no request for each of today's outputs that only has the name inside its own", async ({ deploy }) => {
  const world = await deploy();
  for (const key of numbered("logs/", 3)) world.upload(key, TEXT);
  await world.drain();
  fill(world, "logs/00000", numbered("archive/logs/", 2000), (key) => key);
  const { succeed } = workspaceOf(world);
  world.proxy.calls.length = 0;
  expect((await json(succeed("ls logs/ --json"))).objects).toHaveLength(3);
  expect(world.proxy.calls.length).toBeLessThan(30);
});

test("verify finds an output under an earlier name, however many come before it", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a");
  fill(world, "plain/a", numbered("plain/", 10_001), (key) => key);
  world.upload("plain/b", TEXT);
  after({ plain: { OUTPUT_PREFIX: "v2/" } });
  const link = await connect(localConnection(world.proxy.endpoint));
  // So many requests would take a minute over HTTP.
  const calls = s3Calls(world.store);
  const deployment = await findDeployment(quietCaller(new AbortController().signal), link, {});
  const send = async (command, options) =>
    /^plain\/\d/.test(command.input.Key) ? calls.HeadObject(command.input) : deployment.s3.send(command, options);
  const quick = { ...deployment, s3: { ...deployment.s3, send } };
  const options = { readerOf: readersFor(quick, {}), meter: UNMETERED, leftOut: new LeftOut() };
  const findings = await Array.fromAsync(
    verify(quick, "plain/", { ...options, bookmark: new Bookmark("v2/plain/10000") }),
  );
  expect(findings).toMatchObject([{ key: "plain/b", state: "missing" }]);
});

test("a search that gave up does not prove that an output is missing", async ({ deploy }) => {
  const world = await deploy();
  for (const key of numbered("other/", 10_500)) world.store.putObject("output", key, Buffer.alloc(0));
  world.upload("z", TEXT);
  world.discardEvents();
  expect((await workspaceOf(world).run("verify z")).text).toMatch(/^unreadable z: .*the search .* did not finish/);
});

test.for([
  ["outputPrefix", { OUTPUT_PREFIX: "v2/" }, {}],
  [
    "outputSuffix, where the upload's suffix is stripped",
    { OUTPUT_SUFFIX: ".enc" },
    { INBOX_SUFFIX: ".csv", STRIP_SUFFIX: "true" },
  ],
])("after a change of %s is rolled back, get gives the newest upload", async ([, change, names], { deploy }) => {
  const { world, after } = await exchange(deploy);
  const variables = { ...variablesOf(world, "plain"), ...names };
  for (const [text, settings, ageMs] of [
    ["older", {}, 9000],
    ["newer", change, 0],
  ]) {
    world.upload("plain/a.csv", Buffer.from(text));
    world.sources.at(-1).lastModified = new Date(Math.floor((Date.now() - ageMs) / 1000) * 1000);
    await world.anotherLambda({ ...CHANGED, ...variables, ...settings }).invoke(eventFor("plain/a.csv"));
  }
  const { succeed } = after({ plain: names });
  await succeed("verify plain/");
  expect((await succeed("get plain/a.csv")).text).toBe("newer");
});

test("verify compares a shared output with the newest of its uploads, however far apart they sort", async ({
  deploy,
}) => {
  const { world, after } = await exchange(deploy);
  const names = { INBOX_SUFFIXES: ".gpg,.pgp", STRIP_SUFFIX: "true" };
  world.upload("plain/data.gpg", Buffer.from("older"));
  world.sources[0].lastModified = new Date(Date.now() - 9000);
  world.upload("plain/data.pgp", Buffer.from("the newer"));
  const lambda = world.anotherLambda({ ...CHANGED, ...variablesOf(world, "plain"), ...names });
  await lambda.invoke(eventFor("plain/data.pgp"));
  for (const name of numbered("plain/data.h", 600)) world.store.putObject("inbox", `${name}.gpg`, TEXT);
  const { problems, checked } = await json(after({ plain: names }).run("verify plain/ --json"));
  expect(checked).toBe(601);
  expect(problems.filter(({ key }) => !key.includes("data.h"))).toEqual([]);
});

test("two clients run in one process, and stopping one leaves the other at work", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", TEXT);
  await world.drain();
  const [stopped, going] = [new AbortController(), new AbortController()];
  const listWith = async ({ signal }) => {
    const deployment = await findDeployment(quietCaller(signal), await connect(localConnection(world.direct)), {});
    if (signal === stopped.signal) stopped.abort(new Error("stopped"));
    return Array.fromAsync(listOutputs(deployment, "", { leftOut: new LeftOut() }));
  };
  expect(await Promise.allSettled([stopped, going].map(listWith))).toMatchObject([
    { reason: { message: "stopped" } },
    { value: { length: 1 } },
  ]);
});
