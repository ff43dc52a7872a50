/** Where each client would connect. The dispatcher notes the address and fails, so nothing is ever sent. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import { ListQueuesCommand } from "@aws-sdk/client-sqs";
import { expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../client/stack/connection.ts";
import { createS3Client } from "../../lib/aws/s3.ts";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { expectRefusal, workspace } from "../support/cli.ts";
import { scratchFolder } from "../support/data.ts";

const KEYS = "aws_access_key_id = test\naws_secret_access_key = test";

async function hostsFor(settings) {
  const path = join(scratchFolder(), "config");
  const role = "role_arn = arn:aws:iam::111111111111:role/r\nsource_profile = keys";
  writeFileSync(path, `[profile keys]\n${KEYS}\n${settings}\n[profile role]\n${role}\n${settings}\n`);
  vi.stubEnv("AWS_CONFIG_FILE", path).stubEnv("AWS_ENDPOINT_URL", undefined);
  onTestFinished(() => vi.unstubAllEnvs());
  const hosts = new Set();
  function dispatcherFor({ host }) {
    hosts.add(host);
    throw new Error("not sent");
  }
  for (const profile of ["keys", "role"]) {
    const connection = await connect({ profile, dispatcherFor });
    await expect(createS3Client(connection).send(new GetObjectCommand({ Bucket: "bbb", Key: "k" }))).rejects.toThrow();
    await expect(createSqsClient(connection).send(new ListQueuesCommand())).rejects.toThrow();
  }
  return [...hosts].map((host) => host.replace(".us-east-1", "").replace(".amazonaws.com", ""));
}

test.for([
  ["use_fips_endpoint = True", ["bbb.s3-fips", "sqs-fips", "sts-fips"]],
  ["use_dualstack_endpoint = TRUE", ["bbb.s3.dualstack", "sqs.api.aws", "sts.api.aws"]],
  ["s3 =\n  use_dualstack_endpoint = true", ["bbb.s3.dualstack", "sqs", "sts"]],
  ["use_fips_endpoint = true\nendpoint_url = http://127.0.0.1:9", ["127.0.0.1:9"]],
])("a profile with %j", async ([settings, hosts]) => {
  expect(await hostsFor(settings)).toEqual(hosts);
});

test("an access point's ARN is not cut at its slash", async () => {
  const { run } = workspace();
  expectRefusal(await run("ls s3://arn:aws:s3:us-east-1:111111111111:accesspoint/mine/"), 2, /access point's alias/);
});
