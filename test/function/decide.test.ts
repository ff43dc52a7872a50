/** The seven rules in docs/promises/reliability.md, one row for each. */
import { expect, test } from "vitest";
import { decide } from "../../functions/commit/decide.ts";

const upload = { key: "a", size: 1 };
const output = { provenance: { upload: { id: "1" }, origin: {}, label: {} } };
const intent = { state: "open", output };
const done = { upload, etag: "1", match: "surely" };
const [KEEP, REMOVE, ONCE] = [{}, { removeSource: true }, { removeSource: true, deliverOnce: true }];

const because = (pattern) => ({ action: "stop", reason: expect.stringMatching(pattern) });

test.for([
  ["1: an intent is settled before all else", { ...done, intent, unrecorded: { output } }, ONCE, { action: "settle" }],
  ["1: it is not wanted once its upload is gone", { intent }, ONCE, { action: "settle", isWanted: false }],
  ["2: an output with no receipt is recorded first", { ...done, unrecorded: {} }, REMOVE, { action: "record" }],
  ["3: with no upload, there is nothing to do", {}, REMOVE, because(/since deleted/)],
  ["3: nor for a folder marker", { upload: { key: "a/", size: 0 } }, KEEP, because(/folder marker/)],
  ["4: a first output is written only if none has come", { upload }, KEEP, { condition: { IfNoneMatch: "*" } }],
  ["4: a later one replaces only what was seen", { upload, etag: "1" }, ONCE, { condition: { IfMatch: "1" } }],
  ["4: a delivered upload is not written again", { upload, delivered: "yes" }, ONCE, because(/^delivered.*kept/)],
  ["4: nor one that may have been", { upload, delivered: "maybe" }, ONCE, because(/^may have been delivered/)],
  [
    "4: nor one that a person has dealt with",
    { upload, decision: { action: "dismissed" } },
    ONCE,
    because(/^dismissed/),
  ],
  ["4: a newer sibling is left to its own event", { upload, isSibling: true }, ONCE, because(/^replaced by/)],
  ["4: a name that was delivered before is refused", { upload, earlier: {} }, ONCE, { action: "refuse" }],
  ["5: a route that keeps its uploads is done", done, KEEP, because(/up to date/)],
  ["6: an output that is at risk is written again", { ...done, risk: "of this" }, REMOVE, { action: "write" }],
  ["6: but not under deliverOnce", { ...done, risk: "of this" }, ONCE, because(/kept, because of this$/)],
  ["7: a safe output lets its upload go", done, ONCE, { action: "remove", upload }],
])("rule %s", ([, state, policy, step]) => {
  expect(decide(state, policy)).toMatchObject(step);
});
