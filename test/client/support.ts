import { connect } from "../../dist/client/index.cjs";
import { workspaceOf } from "../support/deployment.ts";
import { until } from "../support/world.ts";

export const CREDENTIALS = { accessKeyId: "test", secretAccessKey: "test" };

/** The built client, on a test's stack. */
export function clientOf(world, options) {
  workspaceOf(world);
  return connect({ endpoint: world.proxy.endpoint, region: "us-east-1", credentials: CREDENTIALS, ...options });
}

/** Gives the result of a call, with the function at work beside it. */
export async function whileDelivering(world, call) {
  let isSettled = false;
  Promise.allSettled([call]).then(() => (isSettled = true));
  await until(() => world.drain().then(() => isSettled));
  return call;
}
