import { readdirSync, readFileSync } from "node:fs";
import { unzipSync } from "fflate";
import { expect, test } from "vitest";
import { expectRefusal, workspace } from "../support/cli.ts";
import { keyText } from "../support/pgp.ts";

const parameter = (name) => `\${${name}}`;

test("a template needs no bootstrap, names its assets by parameter, and has the same bytes each time", async () => {
  const { write, succeed, shell, path } = workspace();
  const routes = { a: { prefix: "a/", pgpRecipients: ["bank.asc"], pgpSigningKey: parameter("OurKey") } };
  const context = { routes, memorySize: parameter("Memory"), "@aws-cdk/core:permissionsBoundary": { name: "limit" } };
  write("project/cdk.json", JSON.stringify({ context }));
  write("project/bank.asc", keyText("partner"));
  const { text } = await succeed("template --config project/cdk.json -o one");
  expect(text).toMatch(
    /^aws s3 sync one\/assets s3:..ASSET_BUCKET.\naws cloudformation deploy .* OurKey=OUR_KEY Memory=MEMORY AssetBucket=ASSET_BUCKET\n$/,
  );
  expect(
    await shell("cd project && umask 077 && TZ=Asia/Tokyo bc template -o ../two && diff -r ../one ../two"),
  ).toMatchObject({ status: 0 });

  const template = readFileSync(path("one/template.json"), "utf8");
  expect(template).not.toMatch(/bootstrap|cdk-hnb/i);
  expect(new Set(template.match(/[\da-f]{64}\.(zip|txt)/g))).toEqual(new Set(readdirSync(path("one/assets"))));
  const resources = Object.values(JSON.parse(template).Resources);
  expect(
    resources.filter(({ Type, Properties }) => Type === "AWS::IAM::Role" && !Properties.PermissionsBoundary),
  ).toEqual([]);
  const { S3Bucket, S3Key } = resources.find(({ Type }) => Type === "AWS::Lambda::Function").Properties.Code;
  const names = Object.keys(unzipSync(readFileSync(path(`one/assets/${S3Key}`))));
  expect(S3Bucket).toEqual({ Ref: "AssetBucket" });
  expect(names).toEqual(expect.arrayContaining(["index.mjs", "openpgp/openpgp.mjs"]));
});

test("a setting that decides what the stack holds cannot be a parameter", async () => {
  const { write, run } = workspace();
  write("cdk.json", JSON.stringify({ context: { removeSource: parameter("Remove") } }));
  expectRefusal(await run("template -o out"), 1, /removeSource is needed at synthesis/);
});
