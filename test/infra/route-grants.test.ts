import { AccountRootPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { describe, expect, test } from "vitest";
import { RECIPIENT } from "../support/data.ts";
import { allows } from "../support/permissions.ts";
import { synth } from "../support/synth.ts";
import { resource, warnings } from "../support/template.ts";

const age = (prefix, more) => ({ prefix, ageRecipients: [RECIPIENT], ...more });

describe("a route's grants", () => {
  const routes = {
    a: { prefix: "a/" },
    inner: { prefix: "a/inner/", outputPrefix: "elsewhere/" },
    b: { prefix: "b/", ageKmsKey: "create" },
    csv: age("c/", { suffix: ".csv" }),
    txt: age("c/", { suffix: ".txt" }),
  };

  /** Returns IAM's decision for a role that was given these grants. */
  function granted(give) {
    const { stack, cipher, template } = synth((stack) => ({
      routes,
      inboxBucket: Bucket.fromBucketName(stack, "In", "inbox"),
      outputBucket: Bucket.fromBucketName(stack, "Out", "output"),
    }));
    give(cipher, new Role(stack, "User", { assumedBy: new AccountRootPrincipal() }));
    const flat = (value) =>
      value["Fn::Join"]?.[1].map((part) => (part.Ref ? "aws" : part)).join("") ??
      value.Ref ??
      value["Fn::GetAtt"]?.[0] ??
      value;
    const { Statement } = resource(template(), "UserDefaultPolicy").Properties.PolicyDocument;
    const may = (action, name, prefix) => {
      const matching = Statement.filter(({ Action, Resource, Condition }) => {
        const listed = Condition?.StringLike["s3:prefix"] ?? "*";
        const covers = (pattern, text) => allows({ resource: pattern }, { resource: text });
        const resources = [Resource].flat().map(flat);
        return (
          [Action].flat().includes(action) &&
          resources.some((each) => covers(each, `arn:aws:s3:::${name}`)) &&
          covers(listed, prefix ?? "")
        );
      });
      return matching.length > 0 && matching.every(({ Effect }) => Effect === "Allow");
    };
    const keys = Statement.filter(({ Action }) => /kms|secretsmanager/.test(Action)).map(({ Resource }) =>
      flat(Resource),
    );
    return { may, keys, stack };
  }

  const NAMES = ["a/x", "a/inner/x", "b/x", "c/x.csv", "c/x.txt", "x"];

  test.for([
    [["a"], ["a/x"]],
    [["inner"], ["a/inner/x"]],
    [["csv"], ["c/x.csv"]],
    [
      ["a", "inner"],
      ["a/x", "a/inner/x"],
    ],
  ])("of %j let only that be uploaded", ([given, allowed]) => {
    const { may } = granted((cipher, role) => given.map((name) => cipher.route(name).grantUpload(role)));
    expect(NAMES.filter((name) => may("s3:PutObject", `inbox/${name}`))).toEqual(allowed);
  });

  test("let only its own outputs be read, listed and opened", () => {
    const { may, keys } = granted((cipher, role) => cipher.route("b").grantRead(role));
    expect(NAMES.filter((name) => may("s3:GetObject", `output/${name}`))).toEqual(["b/x"]);
    expect(["", "a/", "b", "b/", "b/x"].filter((prefix) => may("s3:ListBucket", "output", prefix))).toEqual([
      "b/",
      "b/x",
    ]);
    expect(keys).toEqual([expect.stringMatching(/^CipherRoutebAgeKey/)]);
  });

  test("give no listing that would show another route's names", () => {
    const { may, stack } = granted((cipher, role) => cipher.route("csv").grantRead(role));
    expect(may("s3:ListBucket", "output", "c/")).toBe(false);
    expect(NAMES.filter((name) => may("s3:GetObject", `output/${name}`))).toEqual(["c/x.csv"]);
    expect(warnings(stack).join()).toMatch(/no listing, since that would show the outputs of route txt/);
  });

  test("need a route that exists", () =>
    expect(() => synth({ routes }).cipher.route("z")).toThrow(/no route "z"; the routes are a, inner/));
});
