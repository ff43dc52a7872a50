/** The six rules in docs/reliability.md, one row for each. */
import { expect, test } from "vitest";
import { decide } from "../../functions/commit/decide.ts";

const upload = { key: "a", size: 1 };
const done = { upload, etag: "1", match: "surely" };
const [KEEP, REMOVE, ONCE] = [{}, { removeSource: true }, { removeSource: true, deliverOnce: true }];

test.for([
  [1, { ...done, unrecorded: { uploadName: "a" } }, REMOVE, { action: "record" }],
  [2, {}, REMOVE, { reason: "since deleted" }],
  [2, { upload: { key: "a/", size: 0 } }, KEEP, { reason: "folder marker" }],
  [3, { upload }, KEEP, { action: "write", condition: { IfNoneMatch: "*" } }],
  [3, { upload, etag: "1" }, ONCE, { action: "write", condition: { IfMatch: "1" } }],
  [3, { upload, wasDelivered: true }, ONCE, { reason: expect.stringMatching(/^delivered already.*kept/) }],
  [4, done, KEEP, { reason: "up to date" }],
  [5, { ...done, risk: "of this" }, REMOVE, { action: "write" }],
  [5, { ...done, risk: "of this" }, ONCE, { reason: expect.stringMatching(/kept, because of this$/) }],
  [6, done, ONCE, { action: "remove", upload }],
])("rule %i", ([, state, policy, step]) => {
  expect(decide(state, policy)).toMatchObject(step);
});
