/** Starting an emulator and a function costs more than most tests do, so idle ones pass to the next test. */

import { createSqsClient } from "../../lib/aws/sqs.ts";
import { localConnection, localOutputs, PUBLIC_KEYS, RECEIPTS } from "../../local/address.ts";
import { createEmulator } from "../../local/emulator/emulator.ts";
import { createResources } from "../../local/wiring.ts";
import { startLambda } from "./lambda.ts";
import { startProxy } from "./proxy.ts";

const MAX_WARM_FUNCTIONS = 12;

let spare = null;

async function startSite() {
  const actions = {};
  const emulator = createEmulator(actions);
  const direct = await emulator.app.listen({ host: "127.0.0.1", port: 0 });
  const sqs = createSqsClient(localConnection(direct));
  await createResources(emulator.store, sqs);
  Object.assign(emulator.stackOutputs, localOutputs(direct));
  for (const bucket of [RECEIPTS, "index", PUBLIC_KEYS]) emulator.store.createBucket(bucket);
  return { ...emulator, actions, direct, sqs, proxy: await startProxy(emulator.app.server.address().port), idle: [] };
}

/** An empty emulator behind a proxy, and a way to get functions that call it. */
export async function takeSite() {
  const reused = spare;
  spare = null;
  const site = reused ?? (await startSite());
  const { app, store, queues, proxy, idle } = site;
  const taken = [];
  return {
    ...site,
    /** A warm function has its secrets cached, so it is reused only under the same `secrets`, and never if `isCold`. */
    start(name, env, { secrets, isCold }) {
      const id = JSON.stringify([name, env, secrets]);
      const index = isCold ? -1 : idle.findIndex((each) => each.id === id);
      const lambda = index < 0 ? startLambda(name, env) : idle.splice(index, 1)[0].lambda;
      lambda.lines.length = 0;
      taken.push({ id, lambda, secrets });
      return lambda;
    },
    async giveBack(secretsNow) {
      const isKept = !spare && proxy.unanswered.size === 0 && taken.every(({ lambda }) => lambda.isIdle());
      for (const each of taken) {
        if (String(each.secrets) === String(secretsNow)) idle.push(each);
        else each.lambda.kill();
      }
      for (const { lambda } of idle.splice(0, idle.length - (isKept ? MAX_WARM_FUNCTIONS : 0))) lambda.kill();
      store.clearObjects();
      queues.clearMessages();
      proxy.reset();
      if (isKept) spare = site;
      else await app.close().finally(proxy.close);
    },
  };
}
