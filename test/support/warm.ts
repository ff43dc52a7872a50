/** Starting a function costs more than most tests do, so a proxy and its idle functions pass to the next test. */
import { startLambda } from "./lambda.ts";
import { startProxy } from "./proxy.ts";

const MAX_WARM_FUNCTIONS = 4;

const free = [];

export async function takeFront(targetPort) {
  const front = free.pop() ?? { proxy: await startProxy(), idle: new Map() };
  const { proxy, idle } = front;
  const taken = [];
  proxy.reset(targetPort);
  return {
    proxy,
    /** A warm function has its secrets cached, so it is reused only under the same `secrets`, and never if `isCold`. */
    start(name, env, { secrets, isCold, dist }) {
      const id = JSON.stringify([name, env, secrets]);
      const lambda = (!isCold && idle.get(id)) || startLambda(name, env, dist);
      if (!isCold) idle.delete(id);
      lambda.lines.length = 0;
      taken.push({ id, lambda, secrets: JSON.stringify(secrets), isCold });
      return lambda;
    },
    giveBack(secretsNow) {
      const isQuiet = proxy.unanswered.size === 0 && taken.every(({ lambda }) => lambda.isIdle());
      for (const { id, lambda, secrets, isCold } of taken) {
        if (isQuiet && !isCold && !idle.has(id) && secrets === JSON.stringify(secretsNow)) idle.set(id, lambda);
        else lambda.kill();
      }
      const isKept = isQuiet && free.length === 0;
      for (const [id, lambda] of [...idle].slice(0, isKept ? -MAX_WARM_FUNCTIONS : undefined)) {
        lambda.kill();
        idle.delete(id);
      }
      if (isKept) free.push(front);
      else proxy.close();
    },
  };
}
