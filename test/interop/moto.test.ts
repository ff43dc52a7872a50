/** The built functions against moto, unchanged: an emulator of AWS that we had no hand in. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import * as KMS from "@aws-sdk/client-kms";
import * as S3 from "@aws-sdk/client-s3";
import * as Secrets from "@aws-sdk/client-secrets-manager";
import * as SFN from "@aws-sdk/client-sfn";
import * as SQS from "@aws-sdk/client-sqs";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { fanOutDefinition } from "../../lib/contract/state-machine.ts";
import { localConnection } from "../../local/address.ts";
import { LocalStepFunctions } from "../../local/step-functions.ts";
import { deliverBatch } from "../../local/wiring.ts";
import { expectRefusal, workspace } from "../support/cli.ts";
import { ageReference, bytes, digest, IDENTITY, KEY_TEXT, MiB, RECIPIENT, xorReference } from "../support/data.ts";
import { startLambda } from "../support/lambda.ts";
import { OFFLINE_ENV } from "../support/offline.ts";
import { encryptTo, keyPath, keyText, pgpReference } from "../support/pgp.ts";
import { isOnPath } from "../support/tools.ts";
import { until } from "../support/world.ts";

const DEFINITION = fanOutDefinition("arn:aws:lambda:us-east-1:123456789012:function:task", 4);
const SDKS = [
  [S3, S3.S3Client],
  [SQS, SQS.SQSClient],
  [Secrets, Secrets.SecretsManagerClient],
  [SFN, SFN.SFNClient],
  [KMS, KMS.KMSClient],
];

describe.runIf(isOnPath("moto_server"))("on moto", () => {
  let [moto, endpoint] = [null, ""];

  beforeAll(async () => {
    const probe = createServer().listen(0, "127.0.0.1");
    await once(probe, "listening");
    const { port } = probe.address();
    await once(probe.close(), "close");
    endpoint = `http://127.0.0.1:${port}`;
    moto = spawn("moto_server", ["-H", "127.0.0.1", "-p", port], {
      stdio: "ignore",
      env: { ...process.env, ...OFFLINE_ENV },
    });
    await until(() => fetch(`${endpoint}/moto-api/`).catch(() => moto.exitCode !== null));
  });
  afterAll(() => void moto.kill());

  /** `service` picks the SDK where two have a command of that name. */
  function aws(name, input, service) {
    const [sdk, Client] = SDKS.find(([each]) => (service ? each === service : `${name}Command` in each));
    return new Client(localConnection(endpoint)).send(new sdk[`${name}Command`](input));
  }

  async function deploy(settings, secretText = KEY_TEXT) {
    const id = crypto.randomUUID();
    const [inbox, output, work] = ["inbox", "output", "work"].map((name) => `${name}-${id}`);
    for (const Bucket of [inbox, output, work]) await aws("CreateBucket", { Bucket });
    const [queue, deadLetters] = await Promise.all(
      ["q", "d"].map(async (name) => (await aws("CreateQueue", { QueueName: name + id })).QueueUrl),
    );
    const QueueConfigurations = [
      { QueueArn: `arn:aws:sqs:us-east-1:123456789012:q${id}`, Events: ["s3:ObjectCreated:*"] },
    ];
    await aws("PutBucketNotificationConfiguration", {
      Bucket: inbox,
      NotificationConfiguration: { QueueConfigurations },
    });
    const { ARN } = await aws("CreateSecret", { Name: id, SecretString: secretText });
    const roleArn = "arn:aws:iam::123456789012:role/machine";
    const { stateMachineArn } = await aws("CreateStateMachine", {
      name: id,
      definition: JSON.stringify(DEFINITION),
      roleArn,
    });
    const env = {
      AWS_ENDPOINT_URL: endpoint,
      OUTPUT_BUCKET: output,
      WORK_BUCKET: work,
      QUEUE_URL: queue,
      DEAD_LETTER_QUEUE_URL: deadLetters,
      STATE_MACHINE_ARN: stateMachineArn,
      FAN_OUT_ABOVE_BYTES: String(18 * MiB),
      ...settings(ARN),
    };
    const [processObject, task] = ["process-object", "fan-out-task"].map((name) => startLambda(name, env));
    onTestFinished(() => void [processObject, task].map((lambda) => lambda.kill()));

    // Without Docker moto cannot run a function, so the executions that it has recorded are interpreted here.
    const machine = new LocalStepFunctions(DEFINITION, (input) => task.invoke(input));
    async function drain() {
      const sqs = new SQS.SQSClient(localConnection(endpoint));
      const depth = async () =>
        (await aws("GetQueueAttributes", { QueueUrl: queue, AttributeNames: ["All"] })).Attributes
          .ApproximateNumberOfMessages;
      while ((await depth()) !== "0") await deliverBatch(sqs, queue, (event) => processObject.invoke(event));
      for (const { executionArn } of (await aws("ListExecutions", { stateMachineArn })).executions) {
        const execution = await aws("DescribeExecution", { executionArn });
        if (!machine.executions.has(executionArn)) machine.actions["AWSStepFunctions.StartExecution"](execution);
      }
      await until(() => [...machine.executions.values()].every(({ status }) => status !== "RUNNING"));
    }
    return {
      inbox,
      output,
      drain,
      statuses: () => [...machine.executions.values()].map(({ status }) => status),
      results: () => [processObject, task].flatMap((lambda) => lambda.records()).filter(({ result }) => result),
      put: (Key, Body) => aws("PutObject", { Bucket: inbox, Key, Body }),
      get: async (Key) =>
        Buffer.from(await (await aws("GetObject", { Bucket: output, Key })).Body.transformToByteArray()),
      names: async (Bucket) => ((await aws("ListObjectsV2", { Bucket })).Contents ?? []).map(({ Key }) => Key),
      openMultiparts: async () => (await aws("ListMultipartUploads", { Bucket: output })).Uploads ?? [],
    };
  }

  const XOR = (secret) => ({ XOR_KEY_SECRET_ID: secret });
  const AGE = (secret) => ({ CIPHER: "age", AGE_RECIPIENTS: RECIPIENT, SOURCE_HASH_SECRET_ID: secret });
  const PGP = (secret) => ({ CIPHER: "pgp", PGP_RECIPIENTS_FILE: keyPath("partner"), SOURCE_HASH_SECRET_ID: secret });
  const DECRYPT = (secret) => ({ DECRYPT_KEY_SECRET_ID: secret });
  const same = (data) => data;
  const keepVersions = (Bucket) =>
    aws("PutBucketVersioning", { Bucket, VersioningConfiguration: { Status: "Enabled" } });

  describe.for([
    ["XOR", XOR, same, xorReference],
    ["age", AGE, same, ageReference],
    ["OpenPGP", PGP, same, pgpReference],
    ["decrypting OpenPGP", DECRYPT, (data) => encryptTo("us", data), same, keyText("us.private")],
  ])("%s", ([, settings, toSource, fromOutput, secretText]) => {
    test.for(["false", "true"])(
      "small, streamed and fanned-out objects arrive, with REMOVE_SOURCE %s",
      async (REMOVE_SOURCE) => {
        const stack = await deploy((secret) => ({ ...settings(secret), REMOVE_SOURCE }), secretText);
        const objects = {
          empty: bytes(0),
          "a b+é%41.txt": bytes(4096),
          streamed: bytes(17 * MiB + 1),
          "fanned-out": bytes(20_000_000),
        };
        for (const [key, data] of Object.entries(objects)) await stack.put(key, await toSource(data));
        await stack.drain();

        expect(stack.results().filter(({ cause }) => cause)).toEqual([]);
        for (const [key, data] of Object.entries(objects))
          expect(digest(await fromOutput(await stack.get(key))), key).toBe(digest(data));
        expect(stack.statuses()).toEqual(["SUCCEEDED"]);
        expect(await stack.openMultiparts()).toEqual([]);
        expect(await stack.names(stack.inbox)).toHaveLength(REMOVE_SOURCE === "true" ? 0 : 4);
      },
    );
  });

  test("a source is kept while an upload to its name is open", async () => {
    const stack = await deploy((secret) => ({ ...XOR(secret), REMOVE_SOURCE: "true" }));
    await stack.put("k", bytes(99));
    await aws("CreateMultipartUpload", { Bucket: stack.inbox, Key: "k" });
    await stack.drain();
    expect(await stack.names(stack.inbox)).toEqual(["k"]);
    expect(await stack.names(stack.output)).toEqual(["k"]);
  });

  test("KMS alone opens an output, whole or in part, renamed or as a file, and only when it is asked for", async () => {
    const [key, otherKey] = await Promise.all(
      [1, 2].map(async () => (await aws("CreateKey", {}, KMS)).KeyMetadata.Arn),
    );
    const stack = await deploy((secret) => ({ ...AGE(secret), AGE_KMS_KEY_ARN: key }));
    const data = bytes(20_000_000);
    await stack.put("é 😀", data);
    await stack.drain();
    await aws("CopyObject", { Bucket: stack.output, Key: "renamed", CopySource: encodeURI(`${stack.output}/é 😀`) });

    const { run, succeed, write } = workspace({ AWS_ENDPOINT_URL: endpoint });
    expect(digest((await succeed(["get", `s3://${stack.output}/é 😀`])).stdout)).toBe(digest(data));
    expect((await succeed(`get s3://${stack.output}/renamed --tail 9`)).stdout).toEqual(data.subarray(-9));
    write("file", await stack.get("renamed"));
    expect(digest((await succeed(`decrypt file --kms-key ${key}`)).stdout)).toBe(digest(data));
    expect(digest(await ageReference(await stack.get("renamed"), IDENTITY))).toBe(digest(data));

    const { stdout } = await succeed(`encrypt --kms-key ${otherKey}`, { input: "hello" });
    expect((await succeed(`decrypt --kms-key ${otherKey}`, { input: stdout })).text).toBe("hello");
    expectRefusal(await run("decrypt -i age.key", { input: stdout }), 1, /--kms-key/);
  });

  test("a receipt names the versions, and get fetches a delivery that a later one has replaced", async () => {
    const RECEIPT_BUCKET = `receipts-${crypto.randomUUID()}`;
    await aws("CreateBucket", { Bucket: RECEIPT_BUCKET });
    const stack = await deploy((secret) => ({ ...AGE(secret), RECEIPT_BUCKET, REMOVE_SOURCE: "true" }));
    for (const Bucket of [stack.inbox, stack.output]) await keepVersions(Bucket);
    const uploads = [];
    for (const day of ["Monday", "Tuesday"]) {
      uploads.push((await stack.put("daily", Buffer.from(day))).VersionId);
      await stack.drain();
    }

    const read = async (Key) =>
      JSON.parse(await (await aws("GetObject", { Bucket: RECEIPT_BUCKET, Key })).Body.transformToString());
    const receipts = await Promise.all((await stack.names(RECEIPT_BUCKET)).map(read));
    receipts.sort((a, b) => a.time.localeCompare(b.time));
    expect(receipts.map(({ source }) => source.versionId)).toEqual(uploads);
    const { run, succeed } = workspace({ AWS_ENDPOINT_URL: endpoint });
    const get = `get s3://${stack.output}/daily -i age.key --version-id`;
    expect((await succeed(`${get} ${receipts[0].output.versionId}`)).text).toBe("Monday");
    expectRefusal(await run(`${get} ${crypto.randomUUID()}`), 1, /has no version/);
  });

  test("rekey keeps tags and the storage class, and says that the old version is still there", async () => {
    const stack = await deploy((secret) => ({ ...XOR(secret), OUTPUT_STORAGE_CLASS: "STANDARD_IA" }));
    await keepVersions(stack.output);
    await stack.put("a", Buffer.from("hello"));
    await stack.drain();
    const object = { Bucket: stack.output, Key: "a" };
    const TagSet = [{ Key: "cost centre", Value: "a+b=c" }];
    const md5 = { Key: "md5", Value: "5d41402abc4b2a76b9719d911017c592" };
    await aws("PutObjectTagging", { ...object, Tagging: { TagSet: [...TagSet, md5] } });

    const { stderr } = await workspace({ AWS_ENDPOINT_URL: endpoint }).succeed(
      `rekey s3://${stack.output}/ -r ${RECIPIENT}`,
    );
    expect(stderr).toMatch(/versioned, so it still holds the old ciphertext of 1 output/);
    expect(String(await ageReference(await stack.get("a")))).toBe("hello");
    expect((await aws("GetObjectTagging", object)).TagSet).toEqual(TagSet);
    expect((await aws("HeadObject", object)).StorageClass).toBe("STANDARD_IA");
  });

  test("an archived output opens once it is restored as get says", async () => {
    const stack = await deploy((secret) => ({ ...XOR(secret), OUTPUT_STORAGE_CLASS: "GLACIER" }));
    await stack.put("a", Buffer.from("hello"));
    await stack.drain();
    const { run, succeed } = workspace({ AWS_ENDPOINT_URL: endpoint });
    expectRefusal(await run(`get s3://${stack.output}/a`), 1, /archived in GLACIER.*restore-object/);
    await aws("RestoreObject", { Bucket: stack.output, Key: "a", RestoreRequest: { Days: 7 } });
    expect((await succeed(`get s3://${stack.output}/a`)).text).toBe("hello");
  });
});
