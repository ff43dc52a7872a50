/** Compares a deployed stack with what some settings would deploy. */
import type { LifecycleRule } from "@aws-sdk/client-s3";
import { GetBucketLifecycleConfigurationCommand } from "@aws-sdk/client-s3";
import { describeError, isNamed } from "../../lib/contract/aws-errors.ts";
import type { RouteDescription, SharedBucket, Wiring } from "../../lib/contract/outputs.ts";
import { nameOfRoute, outputStartOf } from "../../lib/contract/routing.ts";
import type { Deployment } from "../stack/deployment.ts";
import { type DeployedRoute, routeOf } from "../stack/routes.ts";
import { handoversOf, type Loss, lossesIn } from "./protections.ts";
import { type Change, differences, GENERATED, routeChanges, sameRouteIn } from "./route-changes.ts";

const NEW_BUCKET = "(a new bucket)";

/** A bucket is named only if the settings supply it. */
export interface PlannedStack extends Readonly<Partial<Record<SharedBucket, string>>> {
  readonly routes: readonly RouteDescription[];
  readonly hasReceipts: boolean;
}

export interface StackComparison {
  readonly changes: Change[];
  readonly losses: Loss[];
}

export async function compareWithPlan(deployment: Deployment, plan: PlannedStack): Promise<StackComparison> {
  const { outputs } = deployment;
  if (deployment.routes.some(({ areKeysUnknown }) => areKeysUnknown)) {
    throw new Error("this stack is from version 0.2 or earlier, and does not describe its routes");
  }
  const wiring: Wiring | undefined = outputs.Wiring && JSON.parse(outputs.Wiring);
  const bucketAfter = (name: SharedBucket, deployed: string | undefined): string =>
    plan[name] ?? (wiring?.existing?.includes(name) ? undefined : deployed) ?? NEW_BUCKET;

  const current = wiring?.existing ? deployment.routes : await withDaysFromLifecycle(deployment);
  const outputBucket = bucketAfter("outputBucket", outputs.OutputBucket);
  const planned = plan.routes.map((route) => withGeneratedKeys(routeOf(route, outputBucket), current));
  const handovers = handoversOf(current, planned);

  const inbox = bucketAfter("inboxBucket", outputs.InboxBucket);
  const receipts = plan.hasReceipts ? bucketAfter("receiptBucket", outputs.ReceiptBucket) : undefined;
  const ofStack = differences({ inbox: outputs.InboxBucket, receipts: outputs.ReceiptBucket }, { inbox, receipts });
  const losesReceipts = outputs.ReceiptBucket !== undefined && receipts !== outputs.ReceiptBucket;
  const protection = receipts ? "its receipts so far, since another bucket starts a new history" : "receipts";

  const isChosen = ({ route }: Change | Loss): boolean =>
    route === undefined || !deployment.wanted || route === nameOfRoute(deployment.wanted);
  const changes = [...ofStack.map((change) => ({ change })), ...routeChanges(current, planned, handovers)];
  const losses = [...(losesReceipts ? [{ names: "*", protection }] : []), ...handovers.flatMap(lossesIn)];
  // A loss counts whatever `--route` says, because the deploy changes every route.
  return { changes: changes.filter(isChosen), losses };
}

/** A route that stays keeps the keys that the stack generated for it. */
function withGeneratedKeys(route: DeployedRoute, current: readonly DeployedRoute[]): DeployedRoute {
  const deployed = sameRouteIn(current, route);
  return {
    ...route,
    keySecret: (route.keySecret === GENERATED && deployed?.keySecret) || route.keySecret,
    ageKmsKey: (route.ageKmsKey === GENERATED && deployed?.ageKmsKey) || route.ageKmsKey,
  };
}

/** Up to version 0.5, only the lifecycle rules show `keepVersions`. Other routes' versions expire there after a day. */
async function withDaysFromLifecycle({ s3, routes, outputs, signal }: Deployment): Promise<DeployedRoute[]> {
  async function rulesOf(Bucket: string): Promise<LifecycleRule[]> {
    try {
      return (
        (await s3.send(new GetBucketLifecycleConfigurationCommand({ Bucket }), { abortSignal: signal })).Rules ?? []
      );
    } catch (error) {
      if (isNamed(error, "NoSuchLifecycleConfiguration")) return [];
      throw new Error(`could not check which routes keep old versions: ${describeError(error)}`);
    }
  }
  const [inInbox, inOutputs] = [await rulesOf(outputs.InboxBucket), await rulesOf(outputs.OutputBucket)];
  const daysUnder = (rules: readonly LifecycleRule[], prefix: string): number => {
    const rule = rules.find(
      ({ Filter, Prefix, Expiration }) =>
        Expiration?.ExpiredObjectDeleteMarker && (Filter?.Prefix ?? Prefix ?? "") === prefix,
    );
    return rule?.NoncurrentVersionExpiration?.NoncurrentDays ?? 0;
  };
  return routes.map((route) => {
    const days = daysUnder(inInbox, route.prefix) || daysUnder(inOutputs, outputStartOf(route));
    return { ...route, keepVersionsDays: days > 1 ? days : undefined };
  });
}
