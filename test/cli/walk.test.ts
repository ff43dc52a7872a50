/** The walk, over random routes, names and earlier settings. Pages are short, so that they end everywhere. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { routesIn } from "../../client/stack/routes.ts";
import { contextOf } from "../../client/walk/inspect.ts";
import { SLACK, walk } from "../../client/walk/walk.ts";
import { outputKeyOf, outputStartOf, routeFor } from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";

const SETTINGS = { seed: 1, numRuns: 300 };
const PREFIXES = { bank: "bank/", staff: "bank/staff/", tax: "bank-tax/", rest: "" };
const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

const stem = fc.string({
  unit: fc.constantFrom("a", "-", ".", "/", "1", "x", "\uFB01", "😀"),
  minLength: 1,
  maxLength: 4,
});
const naming = fc.record({
  OUTPUT_SUFFIX: fc.constantFrom("", ".x"),
  STRIP_PREFIX: fc.constantFrom("false", "true"),
  OUTPUT_BUCKET: fc.constantFrom("output", "other"),
  filter: fc.constantFrom({}, { INBOX_SUFFIX: ".a" }, { INBOX_SUFFIXES: ".a,.x", STRIP_SUFFIX: "true" }),
});
const settings = fc.dictionary(fc.constantFrom(...Object.keys(PREFIXES)), naming, { minKeys: 1 });
const upload = fc.record({
  prefix: fc.constantFrom(...Object.values(PREFIXES)),
  stem,
  suffix: fc.constantFrom("", ".a", ".X"),
  isKept: fc.boolean(),
  writtenUnder: fc.constantFrom("today", "today", "earlier", "never"),
});
const worlds = fc.record({
  today: settings,
  earlier: settings,
  uploads: fc.array(upload, { maxLength: 25, size: "max" }),
  pageSize: fc.integer({ min: 1, max: 5 }),
  choosesRoute: fc.boolean(),
  /** Names enough to put `a.a` further from its output than the walk looks ahead. */
  hasCrowd: fc.constantFrom(true, false, false, false, false, false, false, false),
});

function routesOf(described, wanted) {
  const outputs = Object.entries(described).map(([name, { filter, ...variables }]) => [
    `RouteFor${name}`,
    JSON.stringify({
      name,
      variables: { ...variables, ...filter, INBOX_PREFIX: PREFIXES[name], OUTPUT_PREFIX: `${name}:` },
    }),
  ]);
  return routesIn({ OutputBucket: "output", ...Object.fromEntries(outputs) }, wanted);
}

function build({ today, earlier, uploads, pageSize, choosesRoute, hasCrowd }) {
  const routes = routesOf(today, choosesRoute ? Object.keys(today)[0] : undefined);
  const stores = { inbox: new Set(), output: new Set(), other: new Set() };
  const { prefix } = routes.chosen[0];
  const crowd = Array.from({ length: hasCrowd ? SLACK + 9 : 0 }, (_, n) => (n === 0 ? "a" : `a-${n}`));
  const more = crowd.map((stem) => ({
    prefix,
    stem,
    suffix: ".a",
    isKept: true,
    writtenUnder: uploads[0]?.writtenUnder,
  }));
  for (const { prefix, stem, suffix, isKept, writtenUnder } of [...uploads, ...more]) {
    const key = prefix + stem + suffix;
    const writer = routeFor({ today: routes, earlier: routesOf(earlier) }[writtenUnder]?.routes ?? [], key);
    if (writer) stores[writer.outputBucket].add(outputKeyOf(writer, key));
    if (isKept) stores.inbox.add(key);
  }
  const sorted = Object.fromEntries(Object.entries(stores).map(([bucket, keys]) => [bucket, [...keys].sort(byBytes)]));
  const metadata = { "bc-format": "1", "bc-cipher": "xor", "bc-key-id": "0" };
  async function send({ input: { Bucket, Key, Prefix, Delimiter, StartAfter = "", ContinuationToken = StartAfter } }) {
    if (Key) return { ETag: "e", ContentLength: 1, Metadata: metadata };
    const isListed = (key) => key.startsWith(Prefix) && !(Delimiter && key.includes(Delimiter, Prefix.length));
    const rest = sorted[Bucket].filter((key) => isListed(key) && compareNames(key, ContinuationToken) > 0);
    const page = rest.slice(0, hasCrowd ? 100 : pageSize);
    const Contents = page.map((Key) => ({ Key, Size: 1, LastModified: new Date(0) }));
    return { Contents, IsTruncated: page.length < rest.length, NextContinuationToken: page.at(-1) };
  }
  return {
    stores,
    buckets: {
      ...routes,
      s3: { send },
      signal: new AbortController().signal,
      outputs: { InboxBucket: "inbox", OutputBucket: "output" },
    },
  };
}

async function entriesOf(buckets, text, after) {
  return Array.fromAsync(walk(contextOf(buckets, text, { after })));
}

const idOf = ({ address }) => `${address.bucket}/${address.key}`;

/** What the walk should pair, worked out by looking at every upload. The last of several siblings counts as newest. */
function expectedUploads({ stores, buckets }, text) {
  const { wanted } = buckets;
  const expected = new Map();
  for (const key of [...stores.inbox].sort()) {
    const route = routeFor(buckets.routes, key);
    if (!buckets.chosen.includes(route)) continue;
    const output = outputKeyOf(route, key);
    const isShort = wanted && (key.startsWith(wanted.prefix + text) || output.startsWith(outputStartOf(wanted) + text));
    const hasOutput = stores[route.outputBucket].has(output);
    if (key.startsWith(text) || output.startsWith(text) || isShort)
      expected.set(`${route.outputBucket}/${output}`, hasOutput);
  }
  return expected;
}

function textFrom({ stores }, index, length) {
  const names = [...stores.inbox, ...stores.output, "a"];
  return [...names[index % names.length]].slice(0, length).join("");
}

test("any start of a name, on either side, finds each upload once, with its output", async () => {
  let paired = 0;
  const property = fc.asyncProperty(worlds, fc.nat(), fc.nat(16), async (world, index, length) => {
    const built = build(world);
    const text = textFrom(built, index, length);
    const entries = await entriesOf(built.buckets, text);
    expect(new Set(entries.map(idOf)).size).toBe(entries.length);
    const found = entries.filter(({ upload }) => upload).map((entry) => [idOf(entry), entry.output !== undefined]);
    const expected = expectedUploads(built, text);
    // The name of one upload also stands for others that share its output.
    const isSibling = (id) => entries.find((entry) => idOf(entry) === id).upload.route.stripSuffix;
    expect(new Map(found.filter(([id]) => expected.has(id) || !isSibling(id)))).toEqual(expected);
    paired += found.length;
  });
  await fc.assert(property, SETTINGS);
  expect(paired).toBeGreaterThan(1000);
});

test("with no name and no route, every output is in one entry, whatever settings named it", async () => {
  const property = fc.asyncProperty(worlds, async (world) => {
    const { buckets, stores } = build({ ...world, choosesRoute: false });
    const known = new Set(["output", ...buckets.routes.map(({ outputBucket }) => outputBucket)]);
    const all = [...known].flatMap((bucket) => [...stores[bucket]].map((key) => `${bucket}/${key}`));
    const outputs = (await entriesOf(buckets, "")).filter(({ output }) => output);
    expect(outputs.map(idOf).sort()).toEqual(all.sort());
    const names = outputs.map(({ position }) => position);
    expect(names).toEqual(names.toSorted(byBytes));
  });
  await fc.assert(property, SETTINGS);
});

test("a walk that is stopped anywhere and resumed covers what one walk does", async () => {
  const property = fc.asyncProperty(worlds, fc.nat(), async (world, index) => {
    const { buckets } = build(world);
    const whole = await entriesOf(buckets, "");
    const first = whole.slice(0, index % (whole.length + 1));
    const unfinished = whole[first.length]?.position;
    const after = first
      .map(({ position }) => position)
      .filter((name) => name !== unfinished)
      .sort(byBytes)
      .at(-1);
    const describe = (entry) => `${idOf(entry)} ${entry.upload?.key} ${entry.output?.key}`;
    const covered = [...first, ...(await entriesOf(buckets, "", after))];
    expect(new Set(covered.map(describe))).toEqual(new Set(whole.map(describe)));
  });
  await fc.assert(property, SETTINGS);
});

test("names are compared as S3 compares them", () => {
  const agrees = (a, b) => Math.sign(compareNames(a, b)) === byBytes(a, b);
  fc.assert(fc.property(stem, stem, agrees), SETTINGS);
});
