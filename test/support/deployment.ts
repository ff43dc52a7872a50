import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PUBLIC_KEYS } from "../../local/address.ts";
import { escapeXml } from "../../local/emulator/fauxqs.ts";
import { workspace } from "./cli.ts";

/**
 * A workspace whose commands find a test's stack as they would on AWS: by its template's outputs.
 * A world that has `stackTimes` has been updated since it was created.
 */
export function workspaceOf(world, outputs = world.stack.outputs, status = "CREATE_COMPLETE", env = {}) {
  const members = outputs.map(
    ([key, value]) => `<member><OutputKey>${key}</OutputKey><OutputValue>${escapeXml(value)}</OutputValue></member>`,
  );
  const describeStacks = (body) => {
    const name = new URLSearchParams(body.toString()).get("StackName");
    if (name !== "BucketCipher") {
      const error = `<Code>ValidationError</Code><Message>Stack with id ${name} does not exist</Message>`;
      return { status: 400, body: `<ErrorResponse><Error>${error}</Error></ErrorResponse>` };
    }
    const times = Object.entries(world.stackTimes ?? {}).map(([tag, time]) => `<${tag}>${time.toISOString()}</${tag}>`);
    const state = `<StackStatus>${world.stackTimes ? "UPDATE_COMPLETE" : status}</StackStatus>${times.join("")}`;
    const stacks = `<Stacks><member>${state}<Outputs>${members.join("")}</Outputs></member></Stacks>`;
    return {
      status: 200,
      body: `<DescribeStacksResponse><DescribeStacksResult>${stacks}</DescribeStacksResult></DescribeStacksResponse>`,
    };
  };
  for (const name of readdirSync(world.stack.assets).filter((each) => each.endsWith(".txt"))) {
    world.store.putObject(PUBLIC_KEYS, name.replace("asset.", ""), readFileSync(join(world.stack.assets, name)));
  }
  world.proxy.standing.DescribeStacks = ({ call, read, send }) => read().then(() => send(describeStacks(call.body)));
  return workspace({ AWS_ENDPOINT_URL: world.proxy.endpoint, ...env });
}
