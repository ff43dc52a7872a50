/**
 * Makes assets readable. Lambda refuses files that others cannot read, and the CDK zips them with the umask's modes.
 */
import { chmodSync, cpSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { FileSystem } from "aws-cdk-lib";
import { Code } from "aws-cdk-lib/aws-lambda";
import { Asset } from "aws-cdk-lib/aws-s3-assets";
import type { Construct } from "constructs";

/** An empty file, in an asset whose modes had to be fixed. */
export const UMASK_MARK = "readable";

/** `name` is a folder in dist/. This file runs from dist/infra, beside it. */
export function bundleCode(name: string, exclude: string[]): Code {
  const folder = join(import.meta.dirname, "..", name);
  if (unreadableIn(folder).length === 0) return Code.fromAsset(folder, { exclude });
  const copy = FileSystem.mkdtemp("bucket-cipher-");
  cpSync(folder, copy, { recursive: true });
  return madeReadable(copy, exclude);
}

export function codeOfFiles(files: Readonly<Record<string, string>>): Code {
  const folder = FileSystem.mkdtemp("bucket-cipher-");
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return madeReadable(folder);
}

/** Returns the file's address in the CDK's own bucket. It adds no resource to the stack. */
export function publishFile(scope: Construct, id: string, text: string): string {
  const path = join(FileSystem.mkdtemp("bucket-cipher-"), "keys.txt");
  writeFileSync(path, text);
  return new Asset(scope, id, { path }).s3ObjectUrl;
}

function madeReadable(folder: string, exclude?: string[]): Code {
  // Modes are not in an asset's hash, so an unreadable zip that was uploaded before would be used again.
  if (unreadableIn(folder).length > 0) writeFileSync(join(folder, UMASK_MARK), "");
  for (const path of unreadableIn(folder)) chmodSync(path, statSync(path).isDirectory() ? 0o755 : 0o644);
  return Code.fromAsset(folder, { exclude });
}

function unreadableIn(folder: string): string[] {
  const paths = readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name));
  return paths.filter((path) => (statSync(path).mode & 0o444) !== 0o444);
}
