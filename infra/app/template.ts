/** Synthesizes a `cdk.json` into a plain template and its assets, with no bootstrap and no account. */
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { extname, join, resolve } from "node:path";
import {
  App,
  CfnParameter,
  type FileAssetLocation,
  type FileAssetSource,
  type ISynthesisSession,
  type Stack,
  StackSynthesizer,
  Stage,
} from "aws-cdk-lib";
import { zipSync } from "fflate";
import { BucketCipher } from "../bucket-cipher.ts";
import { UMASK_MARK } from "../resources/assets.ts";
import { contextIn } from "./context.ts";
import { propsFromSettings } from "./props.ts";
import { isNumeric, parseSettings } from "./settings.ts";
import { createStack } from "./stack.ts";

const ASSET_BUCKET = "AssetBucket";

export interface PlainTemplate {
  readonly stackName: string;
  readonly template: { readonly Parameters: object };
  /** The assets, by the names that they must have at the root of the bucket. */
  readonly assets: Map<string, Uint8Array>;
  readonly warnings: string[];
}

/** With no path, every setting has its default. */
export function plainTemplate(path: string | undefined): PlainTemplate {
  const { ours, theCdks } = path ? contextIn(path) : { ours: {}, theCdks: {} };
  const app = new App({ context: theCdks, autoSynth: false, analyticsReporting: false, treeMetadata: false });
  const synthesizer = new AssetsByParameter();
  const stack = createStack(app, "stackName" in ours ? String(ours.stackName) : undefined, synthesizer);
  const settings = parseSettings(withParameters(stack, ours) as object);
  new BucketCipher(stack, "Cipher", propsFromSettings(stack, settings));
  const { template, messages } = app.synth().getStackArtifact(stack.artifactId);
  const said = (level: string): string[] =>
    messages.filter((each) => each.level === level).map(({ entry }) => String(entry.data));
  if (said("error").length > 0) throw new Error(said("error").join("; "));
  return { stackName: stack.stackName, template, assets: synthesizer.assets, warnings: said("warning") };
}

/** Turns each value that is written `${Name}` into a parameter. */
function withParameters(stack: Stack, value: unknown, setting = ""): unknown {
  if (Array.isArray(value)) return value.map((each) => withParameters(stack, each, setting));
  if (value instanceof Object)
    return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, withParameters(stack, each, name)]));
  const [, name] = /^\$\{(.*)\}$/.exec(String(value)) ?? [];
  if (name === undefined) return value;
  if (!/^[a-z\d]+$/i.test(name)) throw new Error(`setting ${setting}: a parameter's name has only letters and digits`);
  return isNumeric(setting) ? parameter(stack, name, "Number").valueAsNumber : parameter(stack, name).valueAsString;
}

function parameter(stack: Stack, name: string, type = "String"): CfnParameter {
  const id = `Parameter-${name}`;
  const made = (stack.node.tryFindChild(id) as CfnParameter | undefined) ?? new CfnParameter(stack, id, { type });
  if (made.type !== type) throw new Error(`the parameter ${name} is used as both a number and a string; use two names`);
  made.overrideLogicalId(name);
  return made;
}

class AssetsByParameter extends StackSynthesizer {
  readonly assets = new Map<string, Uint8Array>();

  addFileAsset({ fileName = "" }: FileAssetSource): FileAssetLocation {
    const path = resolve(Stage.of(this.boundStack)?.outdir ?? "", fileName);
    const isFolder = statSync(path).isDirectory();
    const bytes = isFolder ? zip(path) : readFileSync(path);
    const objectKey = createHash("sha256").update(bytes).digest("hex") + (isFolder ? ".zip" : extname(path));
    this.assets.set(objectKey, bytes);
    const bucketName = parameter(this.boundStack, ASSET_BUCKET).valueAsString;
    const httpUrl = `https://${bucketName}.s3.${this.boundStack.urlSuffix}/${objectKey}`;
    return { bucketName, objectKey, httpUrl, s3ObjectUrl: `s3://${bucketName}/${objectKey}` };
  }

  addDockerImageAsset(): never {
    throw new Error("the stack has no container images");
  }

  synthesize(session: ISynthesisSession): void {
    this.synthesizeTemplate(session);
    this.emitArtifact(session);
  }
}

/** The same files give the same bytes, whatever their times, their modes and the time zone. */
function zip(folder: string): Uint8Array {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter(
    (name) => statSync(join(folder, name)).isFile() && name !== UMASK_MARK,
  );
  const files = names.sort().map((name) => [name.replaceAll("\\", "/"), readFileSync(join(folder, name))]);
  const unix = { os: 3, attrs: 0o100644 * 2 ** 16 };
  return zipSync(Object.fromEntries(files), { ...unix, mtime: new Date(2000, 0, 1) });
}
