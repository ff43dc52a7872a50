/** Each command works with just its row of the manual's table. Every other call is refused. */
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { KEY_SECRET, PUBLIC_KEYS, queueArn } from "../../local/address.ts";
import { whileDelivering } from "../support/cli.ts";
import { withPartner } from "../support/collecting.ts";
import { RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, TEXT } from "../support/exchange.ts";
import { enforce } from "../support/permissions.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const MANUAL = readFileSync(new URL("../../docs/reference/permissions.md", import.meta.url), "utf8");
const ROWS = new Map([...MANUAL.matchAll(/^\| `(.*?)` +\| (.*?) +\|$/gm)].map(([, name, needs]) => [name, needs]));

const PLACES = {
  "the inbox": "arn:aws:s3:::inbox*",
  "the outputs": "arn:aws:s3:::output*",
  "the receipts": "arn:aws:s3:::receipts*",
  "the index": "arn:aws:s3:::index*",
  "the asset bucket": `arn:aws:s3:::${PUBLIC_KEYS}*`,
  "the queue": queueArn("events"),
  "the dead-letter queue": queueArn("dead-letters"),
  "the state machine": "arn:aws:states:*",
  "their key": KEY_SECRET,
};

function grantsOf(row) {
  return ROWS.get(row)
    .split("; ")
    .flatMap((part) => {
      const [what, where] = part.split(" on ");
      const names = [...what.matchAll(/`(.*?)`/g)].map(([, name]) => name);
      if (!where) return names.flatMap(grantsOf);
      return where.split(" and ").flatMap((place) => names.map((action) => ({ action, resource: PLACES[place] })));
    });
}

test.for([
  ["put", "put b --route plain"],
  ["put --skip-unchanged", "put b --route plain --skip-unchanged"],
  ["put --wait", "put b --route plain --wait"],
  ["get", "get plain/ -o back"],
  ["ls", "ls"],
  ["verify", "verify plain/"],
  ["status", "status"],
  ["retry", "retry"],
  ["dismiss", "dismiss stray"],
  ["resend", "resend plain/a"],
  ["resend --as", "resend plain/a --as plain/c"],
  ["backfill", "backfill plain/"],
  ["routes", "routes"],
  ["trace", "trace plain/a"],
  ["trace", "trace --since 1d"],
  ["rekey", `rekey plain/ -r ${RECIPIENT}`],
])("the row %s is enough for %s", async ([row, command], { deploy }) => {
  const { world, run, write } = await exchange(deploy, "plain/a", "stray");
  write("b", TEXT);
  enforce(world.proxy, grantsOf(row));
  const { status, stderr } = await whileDelivering(world, run(command));
  expect(status, stderr).toBe(0);
});

test.for([
  ["dismiss", "dismiss pay/a"],
  ["resend --as", "resend pay/a --as pay/b"],
  ["retry", "retry"],
  ["backfill", "backfill"],
])(
  "under deliverOnce, the row %s works without the index, as version 0.5 gave it",
  async ([row, command], { deploy }) => {
    const world = await withPartner(deploy);
    world.proxy.on(/^CreateMultipartUpload output/, s3Error(403, "AccessDenied"));
    world.upload("pay/a", TEXT);
    await world.drain();
    enforce(
      world.proxy,
      grantsOf(row).filter(({ resource }) => resource !== PLACES["the index"]),
    );
    const { status, stderr } = await workspaceOf(world).run(command);
    expect(status, stderr).toBe(0);
    expect(stderr.includes("could not be recorded")).toBe(/dismiss|resend/.test(row));
  },
);

test("a row that is too short is found out", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a");
  enforce(world.proxy, grantsOf("resend"));
  expect(await run("resend plain/a --as plain/c")).toMatchObject({ status: 1, stderr: expect.stringMatching(/403/) });
});
