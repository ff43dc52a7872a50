/** `npm run test:aws` creates nothing without consent. */
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { workspace } from "../support/cli.ts";

const MAIN = join(import.meta.dirname, "../aws/main.ts");
const IDENTITY = "<Account>111111111111</Account><Arn>arn:aws:iam::111111111111:user/owner</Arn>";

test.for([
  ["", "", /account +111111111111.*region +us-east-1.*cost .*nothing was deployed/s],
  ["", "--account 222222222222", /nothing was deployed/],
  ["CI=true", "--account 111111111111", /does not run in CI/],
])("with the variables '%s' and the flags '%s', it asks at most who you are", async ([variables, flags, message]) => {
  const actions = [];
  const server = createServer(async (request, response) => {
    actions.push(new URLSearchParams(await text(request)).get("Action"));
    response.end(
      `<GetCallerIdentityResponse><GetCallerIdentityResult>${IDENTITY}</GetCallerIdentityResult></GetCallerIdentityResponse>`,
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const { shell } = workspace({ AWS_ENDPOINT_URL: `http://127.0.0.1:${server.address().port}` });
  const { status, stderr } = await shell(`${variables} "${process.execPath}" "${MAIN}" ${flags}`);
  expect(stderr).toMatch(message);
  expect(status).toBe(1);
  expect(actions.filter((action) => action !== "GetCallerIdentity")).toEqual([]);
});
