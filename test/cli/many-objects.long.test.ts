/** What the commands cost, how they read a name, and how they stop and go on. */
import { expect } from "vitest";
import { expectRefusal, whileDelivering } from "../support/cli.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, json, TEXT } from "../support/exchange.ts";
import { s3Error } from "../support/proxy.ts";
import { test, until } from "../support/world.ts";

function fill({ store, discardEvents }, bucket, prefix, count) {
  for (let n = 0; n < count; n++) store.putObject(bucket, prefix + String(n).padStart(5, "0"), Buffer.from("x"));
  discardEvents();
}

async function requestsOf(world, running) {
  const before = world.proxy.calls.length;
  return { ...(await running), requests: world.proxy.calls.length - before };
}

test.for(["in/2026/", "2026/ --route default", "out/", "out/in/2026/a.txt.e", "2026/a.txt.enc --route default"])(
  "verify, with or without --quick, and backfill all read %s as covering the upload",
  async (text, { deploy }) => {
    const world = await deploy("routed");
    const { run, succeed } = workspaceOf(world);
    world.upload("in/2026/a.txt", TEXT);
    world.discardEvents();
    for (const command of ["verify", "verify --quick"]) {
      expect(await run(`${command} ${text}`)).toMatchObject({
        status: 1,
        text: expect.stringMatching(/^missing +in\/2026/),
      });
    }
    expect((await succeed(`backfill ${text}`)).text).toBe("1 object queued\n");
  },
);

test.for(["ls", "verify", "rekey", "backfill"])("%s says when a name matches nothing", async (command, { deploy }) => {
  const { succeed } = await exchange(deploy, "plain/a");
  expect((await succeed(`${command} plane/`)).stderr).toMatch(/nothing matches/);
});

test("--quick takes listings alone, and says what it did not check", async ({ deploy }) => {
  const world = await deploy();
  const { run, succeed } = workspaceOf(world);
  for (const bucket of ["inbox", "output"]) fill(world, bucket, "", 2500);
  world.store.deleteObject("output", "01234");
  world.output("02000").lastModified = new Date(0);
  const { text, stderr } = await run("verify --quick");
  expect(text).toMatch(/^missing +01234: .*\nstale +02000: .*\n2500 objects checked, 2 problems\n$/);
  expect(stderr).toMatch(/^verifying: 1000 objects so far\n.*no content, metadata, key or receipt was checked/s);
  expect((await json(succeed("ls --quick --json"))).objects).toHaveLength(2499);
  expect(new Set(world.proxy.calls.map(({ operation }) => operation))).toEqual(
    new Set(["DescribeStacks", "ListObjects"]),
  );
});

test("results are printed before the second page has been asked for", async ({ deploy }) => {
  const world = await deploy();
  fill(world, "output", "", 1001);
  world.proxy.on(/^ListObjects/, ({ pass }) => pass());
  const held = world.proxy.hold(/^ListObjects/);
  const running = workspaceOf(world).run("ls --quick");
  await until(() => running.sofar().text.includes("00998"));
  (await held)();
  expect((await running).status).toBe(0);
});

test.for([
  ["beside", "plain/", "--route archive"],
  ["around", "archive/moved/", "--route archive"],
])("a small route %s a large one is verified in few requests", async ([, prefix, flags], { deploy }) => {
  const { world, run } = await exchange(deploy, "archive/a", "archive/z");
  for (const bucket of ["inbox", "output"]) fill(world, bucket, prefix, 5000);
  const { text, stderr } = await run(`verify ${flags}`);
  expect(text).toBe("2 objects checked, 0 problems\n");
  expect(stderr).toMatch(/left out at least \d+ outputs of other routes/);
  expect(world.proxy.matching(/^ListObjects/).length).toBeLessThan(7);
  expect(world.proxy.matching(new RegExp(`^(Head|Get)Object \\w+/${prefix}`))).toEqual([]);
});

test("a foreign object, or a name's last day, costs little among 500 receipts", async ({ deploy }) => {
  const { world, succeed } = await exchange(deploy, "plain/a");
  const [{ key }] = world.store.objectsIn("receipts");
  const time = "2020-01-01T00:00:00.000Z";
  const older = Buffer.from(JSON.stringify({ ...world.receipts()[0], time }));
  for (let n = 0; n < 500; n++) {
    world.store.putObject("receipts", key.replace(".json", `${n}.json`), older).lastModified = new Date(time);
  }
  world.store.putObject("output", "plain/foreign", TEXT);
  expect((await requestsOf(world, succeed("verify plain/foreign"))).requests).toBeLessThan(30);
  expect((await requestsOf(world, succeed("trace plain/a --since 1d"))).requests).toBeLessThan(30);
});

test("put --wait reads old dead letters once", async ({ deploy }) => {
  const { world, run, write } = await exchange(deploy, "stray");
  write("a", TEXT);
  const before = world.proxy.matching(/^ChangeMessageVisibilityBatch/).length;
  const running = run("put a --route plain --wait");
  await until(() => world.proxy.matching(/^HeadObject inbox\/plain/).length > 3);
  expect((await whileDelivering(world, running)).status).toBe(0);
  expect(world.proxy.matching(/^ChangeMessageVisibilityBatch/).length - before).toBe(1);
});

test("status --wait ends when nothing is pending, or fails when its time is up", async ({ deploy }) => {
  const { world, run } = await exchange(deploy);
  world.upload("stray", TEXT);
  expectRefusal(await run("status --wait --timeout 0.1"), 1, /timed out after 0.1 s, with 1 still pending/);
  const looks = world.proxy.matching(/^ListExecutions/).length;
  const running = run("status --wait --check");
  await until(() => world.proxy.matching(/^ListExecutions/).length > looks);
  await world.drain();
  expect(await running).toMatchObject({ status: 1, text: expect.stringMatching(/^0 pending\n1 failed/) });
});

test.for([
  ["verify", /^GetObject inbox\/plain\/c/],
  ["rekey", /^GetObject output\/plain\/c/],
])(
  "an interrupted %s says where to go on, and that is before the object in hand",
  async ([command, call], { deploy }) => {
    const { world, run, succeed } = await exchange(deploy, "plain/a", "plain/b", "plain/c", "plain/d");
    const held = world.proxy.hold(call);
    const running = run(`${command} plain/`);
    await held;
    await until(() => world.proxy.unanswered.size === 1 && world.proxy.matching(/output\/plain\/d/).length > 0);
    running.child.kill("SIGINT");
    const [, after = ""] = /--start-after (\S+)/.exec((await running).stderr) ?? [];
    const left = ["a", "b", "c", "d"].filter((name) => `plain/${name}` > after);
    expect(left).toContain("c");
    const { checked, current } = await json(succeed([command, "plain/", "--json", "--start-after", after]));
    expect(checked ?? current).toBe(left.length);
  },
);

test("expired credentials end a backfill at once, and it goes on from where it says", async ({ deploy }) => {
  const world = await deploy();
  const { run, succeed } = workspaceOf(world);
  fill(world, "inbox", "", 2000);
  const queued = new Set();
  const expiry = ({ call, pass, send }) => {
    const names = call.input.Entries.map(({ MessageBody }) => JSON.parse(MessageBody).Records[0].s3.object.key);
    if (isExpired && names[0] >= "00050") return send({ status: 400, body: '{"__type":"ExpiredToken"}' });
    for (const name of names) queued.add(name);
    return pass();
  };
  let isExpired = true;
  world.proxy.on(/^SendMessageBatch/, expiry, Infinity);
  const { status, stderr } = await run("backfill");
  expect(stderr).toMatch(/^bucket-cipher: .*credentials have expired.*\nto resume.* --start-after 00049\n$/);
  expect(status).toBe(1);
  expect(world.proxy.matching(/^SendMessageBatch/).length).toBeLessThan(50);
  isExpired = false;
  await succeed("backfill --start-after 00049");
  expect(queued.size).toBe(2000);
});

test("a denial of every object ends the run, and --start-after passes none of them", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/0");
  fill(world, "output", "plain/1", 1000);
  world.proxy.on(/^(Head|Get)Object output\/plain\/1/, s3Error(403, "AccessDenied"), Infinity);
  const { stderr } = await run("rekey plain/");
  expect(stderr).toMatch(/100 objects in a row got HTTP 403\n.*--start-after plain\/0\n$/);
  expect(world.proxy.matching(/^HeadObject output\/plain\/1/).length).toBeLessThan(500);
});

test("a store that answers SlowDown gets fewer requests at once", async ({ deploy }) => {
  const world = await deploy();
  const { succeed, write } = workspaceOf(world);
  for (let n = 0; n < 150; n++) write(`d/${n}`, "x");
  let [answered, most] = [0, 0];
  const refuseEveryFifth = (exchange) => {
    if (++answered > 60) most = Math.max(most, world.proxy.unanswered.size);
    return answered % 5 === 0 && answered < 60 ? s3Error(503, "SlowDown")(exchange) : setTimeout(exchange.pass, 10);
  };
  world.proxy.on(/^PutObject/, refuseEveryFifth, Infinity);
  await succeed("put d");
  expect(most).toBeLessThanOrEqual(12);
});
