/** The answers that `doctor` needs and the emulator lacks. They have the shapes in AWS's API references. */
import { queueArn } from "../../local/address.ts";
import { workspaceOf } from "./deployment.ts";

const QUEUE = queueArn("events");
export const notification = (filter = "") =>
  `<QueueConfiguration><Queue>${QUEUE}</Queue><Event>s3:ObjectCreated:*</Event>${filter}</QueueConfiguration>`;
const encryption = (key) =>
  `<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>${key ? `<KMSMasterKeyID>${key}</KMSMasterKeyID>` : ""}</ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>`;

/** Lambda's and EventBridge's side of the stack, which the emulator lacks. Invoke runs the built functions. */
export function doctorOf(world, changes = {}) {
  const {
    trigger,
    notifications = notification(),
    service = "s3",
    mappings = [{ State: "Enabled" }],
    concurrency,
    rule = "ENABLED",
    inboxKey,
  } = changes;
  const answer = (pattern, body) =>
    world.proxy.on(
      pattern,
      async ({ read, call, send }) => {
        await read();
        const value = await body(call);
        send({ status: 200, headers: {}, body: typeof value === "string" ? value : JSON.stringify(value) });
      },
      Infinity,
    ).hits++;
  const Policy = JSON.stringify({
    Statement: [{ Effect: "Allow", Principal: { Service: `${service}.amazonaws.com` }, Action: "sqs:SendMessage" }],
  });
  answer(/^GetQueueAttributes/, () => ({ Attributes: { QueueArn: QUEUE, Policy } }));
  answer(
    /^GetBucket inbox.* notification/,
    () => `<NotificationConfiguration>${notifications}</NotificationConfiguration>`,
  );
  answer(/^GetBucket inbox.* encryption/, () => encryption(inboxKey));
  answer(/event-source-mappings/, () => ({ EventSourceMappings: mappings }));
  answer(/concurrency$/, () => ({ ReservedConcurrentExecutions: concurrency }));
  answer(/invocations$/, ({ key, body }) => world.lambda(key.split("/")[1]).invoke(JSON.parse(body)));
  answer(/^ListRuleNamesByTarget/, () => ({ RuleNames: ["ours"] }));
  answer(/^DescribeRule/, () => ({
    Name: "ours",
    State: rule,
    EventPattern: '{"detail":{"bucket":{"name":["inbox"]}}}',
  }));
  const outputs = world.stack.outputs.map(([key, value]) => [
    key,
    key.endsWith("Wiring") ? JSON.stringify({ ...JSON.parse(value), trigger }) : value,
  ]);
  return workspaceOf(world, outputs).run;
}
