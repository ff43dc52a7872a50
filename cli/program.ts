/** The commands and their help. Each one's code is loaded only when it runs. */

import { Command, Option } from "commander";
import { DEFAULT_PORT } from "../local/address.ts";
import manifest from "../package.json" with { type: "json" };
import { STANDARD_STREAM } from "./files/input.ts";
import {
  byteCountOption,
  byteRange,
  DECRYPTION_OPTIONS,
  DEPLOYMENT_OPTIONS,
  duration,
  ENCRYPTION_OPTIONS,
  EXCLUDE,
  LIMIT_OPTIONS,
  LINE_END_OPTIONS,
  moment,
  OPERATOR_OPTIONS,
  origins,
  outputPath,
  PIPELINE_OPTIONS,
  port,
  QUICK,
  REKEY_OPTIONS,
  SHARD,
  START_AFTER,
  SUMMARY_OPTIONS,
  TIMEOUT,
  UPLOADED,
} from "./options.ts";
import { noteInvocation } from "./terminal/invocation.ts";
import { complain, setQuiet } from "./terminal/terminal.ts";

export const program = new Command("bucket-cipher")
  .description("Upload a file to an S3 inbox bucket, and download it encrypted from an output bucket.")
  .version(manifest.version)
  .exitOverride()
  .configureOutput({ outputError: (text) => complain(inOurWords(text)) })
  .hook("preAction", (_program, chosen) => {
    noteInvocation(chosen.opts());
    setQuiet(Boolean(chosen.opts().quiet));
  })
  .addHelpText(
    "after",
    "\nStart with `bucket-cipher try`, which needs no AWS account.\nXOR, the default, is obfuscation, not encryption. For real secrets use age.",
  );

/** Rewords Commander's error text. An unknown option's value is left out, since it may be a key. */
function inOurWords(complaint: string): string {
  return complaint
    .replace(/^error: /, "")
    .replace(/(unknown option '[^=']*)=.*'/, "$1'")
    .trim()
    .replaceAll("\n", " ");
}

function command(usage: string, description: string, options: Option[], ...examples: string[]): Command {
  const added = program.command(usage).description(description);
  for (const option of options) added.addOption(option);
  return added.addHelpText("after", `\nExamples:\n${examples.map((line) => `  bucket-cipher ${line}`).join("\n")}`);
}

function output(description: string): Option {
  return new Option("-o, --output <path>", description)
    .default(STANDARD_STREAM, "standard output")
    .argParser(outputPath);
}

program.commandsGroup("Try it on this machine:");

command(
  "try [files...]",
  "run files, or a sample, through a local pipeline",
  [
    new Option("-o, --output <dir>", "where the outputs are saved (default: encrypted, or decrypted)"),
    new Option("--route <name>", "with --config, send the files to this route"),
    ...PIPELINE_OPTIONS,
  ],
  "try",
  "try report.pdf photos/ -i identity.key",
  "try --decrypt pay.csv.gpg -i private.asc",
  "try pay.csv --config cdk.json --route to-bank -i private.asc",
).action(async (files, options) => (await import("./commands/try.ts")).tryOut(files, options));

command(
  "local",
  "keep that pipeline running, in memory, for any S3 client",
  [
    new Option("--port <number>", "0 takes any free port").default(DEFAULT_PORT).argParser(port),
    new Option("--allow-origin <url>", "let this web page use it (repeatable)").argParser(origins),
    new Option("--remove-source", "delete each upload once it is encrypted"),
    ...PIPELINE_OPTIONS,
  ],
  "local --key-file xor.key",
  "local --config cdk.json -i private.asc",
).action(async (options) => (await import("./commands/local.ts")).local(options));

program.commandsGroup("Work on local files:");

command(
  "keygen",
  "make an XOR key, an age identity or an OpenPGP key",
  [
    new Option("--age", "make an age identity"),
    new Option("--post-quantum", "make a post-quantum hybrid age identity"),
    new Option("--pgp", "make an OpenPGP key; with -o, its public key goes to standard output").conflicts([
      "age",
      "postQuantum",
    ]),
    new Option("--name <text>", "who the OpenPGP key belongs to, such as 'Acme <files@example.com>'"),
    new Option("--expires <duration>", "when the OpenPGP key expires, such as 2y or 90d (default: never)").argParser(
      duration,
    ),
    output("a new file, which only you can read"),
  ],
  "keygen -o xor.key",
  "keygen --age -o identity.key",
  "keygen --pgp -o private.asc > public.asc",
).action(async (options) => (await import("./commands/keygen.ts")).keygen(options));

command(
  "encrypt [file]",
  "encrypt a file or a pipe, with no stack",
  [output("the file to write"), ...ENCRYPTION_OPTIONS],
  "encrypt report.pdf --key-file xor.key -o report.enc",
  "encrypt -R recipients.txt < report.pdf > report.age",
).action(async (file = STANDARD_STREAM, options) => (await import("./commands/encrypt.ts")).encrypt(file, options));

command(
  "decrypt [file]",
  "decrypt a file or a pipe, with no stack",
  [output("the file to write"), ...DECRYPTION_OPTIONS, ...LINE_END_OPTIONS, ...LIMIT_OPTIONS],
  "decrypt report.enc --key-file xor.key -o report.pdf",
  "decrypt report.age -i identity.key -o report.pdf",
).action(async (file = STANDARD_STREAM, options) => (await import("./commands/decrypt.ts")).decrypt(file, options));

program.commandsGroup("Set up a stack:");

command(
  "template",
  "write a plain CloudFormation template, to deploy without the CDK",
  [
    new Option("--config <file>", "the settings (default: cdk.json)"),
    new Option("-o, --output <folder>", "where template.json and assets/ are written").makeOptionMandatory(),
  ],
  "template -o build",
).action(async (options) => (await import("./commands/template.ts")).template(options));

command(
  "doctor",
  "check that a deployed stack can work, or what a deploy would change",
  [
    new Option("--config <file>", "compare the stack with this cdk.json, and fail if a protection would be lost"),
    ...OPERATOR_OPTIONS,
  ],
  "doctor",
  "doctor --config cdk.json",
).action(async (options) => (await import("./commands/doctor.ts")).doctor(options));

command("routes", "show what each route takes and does, and its keys", OPERATOR_OPTIONS, "routes").action(
  async (options) => (await import("./commands/routes.ts")).routes(options),
);

program.commandsGroup("Upload and download:");

command(
  "put <paths...>",
  "upload files, folders or standard input (-) to the inbox",
  [
    new Option("--wait", "wait for each output, or the reason for its failure"),
    TIMEOUT,
    new Option("--skip-unchanged", "skip a file that was already uploaded with this size, time and mode"),
    EXCLUDE,
    new Option("--no-follow-symlinks", "skip the links in a folder, and count them"),
    new Option("--name <name>", "what to call standard input"),
    new Option("--prefix <text>", "put this before each name (default: the route's prefix)"),
    ...SUMMARY_OPTIONS,
    ...DEPLOYMENT_OPTIONS,
  ],
  "put report.pdf photos/ --wait",
  "put - --name backup.sql < backup.sql",
).action(async (paths, options) => (await import("./commands/put.ts")).put(paths, options));

command(
  "get <name-or-prefix>",
  "download and decrypt outputs",
  [
    output("the file to write, or the folder for a prefix"),
    new Option("--version-id <id>", "an earlier version, in a versioned bucket"),
    new Option("--raw", "do not decrypt"),
    new Option("--range <first-last>", "only these bytes, counted from 0").argParser(byteRange).conflicts("tail"),
    new Option("--tail <bytes>", "only the last bytes").argParser(byteCountOption),
    new Option("--skip-unchanged", "skip a file whose size and time match already").conflicts(["raw", "range", "tail"]),
    ...SUMMARY_OPTIONS,
    ...DECRYPTION_OPTIONS,
    ...LIMIT_OPTIONS,
    ...DEPLOYMENT_OPTIONS,
  ],
  "get report.pdf -o report.pdf",
  "get photos/ -o restored -i identity.key",
  "get app.log --tail 4KiB",
  "get s3://my-bucket/report.pdf -o report.pdf",
).action(async (key, options) => (await import("./commands/get/get.ts")).get(key, options));

command(
  "ls [prefix]",
  "list the outputs",
  [QUICK, ...OPERATOR_OPTIONS],
  "ls photos/",
  "ls s3://my-bucket/ --json",
).action(async (prefix = "", options) => (await import("./commands/ls.ts")).ls(prefix, options));

program.commandsGroup("Find and fix failures:");

command(
  "status",
  "show what is pending, and what failed and why",
  [
    new Option("--check", "exit with 1 if anything has failed"),
    new Option("--wait", "first wait until nothing is pending"),
    TIMEOUT,
    ...OPERATOR_OPTIONS,
  ],
  "status --json",
  "status --wait --timeout 3600 --check",
).action(async (options) => (await import("./commands/status.ts")).status(options));

command(
  "retry [names...]",
  "queue these failures again, or all of them",
  OPERATOR_OPTIONS,
  "retry",
  "retry from-bank/daily.csv.pgp",
).action(async (names, options) => (await import("./commands/retry.ts")).retry(names, options));

command(
  "dismiss [names...]",
  "clear these failures, without deleting any object",
  [UPLOADED, new Option("--malformed", "also clear the messages that name no object"), ...OPERATOR_OPTIONS],
  "dismiss from-bank/forged.csv.pgp",
).action(async (names, options) => (await import("./commands/dismiss.ts")).dismiss(names, options));

command(
  "resend <names...>",
  "deliver these uploads again, under the current keys",
  [
    UPLOADED,
    new Option("--version-id <id>", "a version that the inbox keeps"),
    new Option("--as <name>", "deliver it under this name"),
    ...OPERATOR_OPTIONS,
  ],
  "resend to-bank/pay.csv",
  "resend from-bank/stmt.pgp --version-id 3HL4kqtJ --as from-bank/monday.pgp",
).action(async (names, options) => (await import("./commands/resend.ts")).resend(names, options));

program.commandsGroup("Audit and maintain outputs:");

command(
  "trace [name-or-prefix/]",
  "show the receipts of a name, a prefix or a period",
  [
    new Option("--since <when>", "from this date or time in UTC, or for the last 26h, 7d or the like").argParser(
      (text) => moment(text),
    ),
    new Option("--until <when>", "to the end of this date, or up to this time").argParser((text) =>
      moment(text, { isEnd: true }),
    ),
    new Option("--csv", "print one line for each receipt, for a spreadsheet").conflicts("json"),
    new Option("--bom", "start the CSV with a byte-order mark, for Excel"),
    ...OPERATOR_OPTIONS,
  ],
  "trace to-bank/pay-0412.csv",
  "trace to-bank/ --since 2026-04-01 --until 2026-04-30 --csv",
  "trace --since 7d --route from-bank --json",
).action(async (name, options) => (await import("./commands/trace/trace.ts")).trace(name, options));

command(
  "backfill [prefix]",
  "queue the objects that are already in the inbox",
  [
    new Option("--dry-run", "only say what would be queued"),
    new Option("--assume-undelivered", "under deliverOnce, also queue uploads from before receipts were turned on"),
    START_AFTER,
    ...OPERATOR_OPTIONS,
  ],
  "backfill photos/",
).action(async (prefix = "", options) => (await import("./commands/backfill.ts")).backfill(prefix, options));

command(
  "verify [prefix]",
  "report missing, stale and damaged outputs",
  [QUICK, SHARD, START_AFTER, ...OPERATOR_OPTIONS, ...DECRYPTION_OPTIONS],
  "verify photos/ -i identity.key",
).action(async (prefix = "", options) => (await import("./commands/verify/verify.ts")).verify(prefix, options));

command(
  "rekey [prefix]",
  "re-encrypt existing outputs with the current cipher and keys",
  [
    new Option("--dry-run", "only say what would be done"),
    new Option("--header-only", "give age outputs new recipients without downloading their bodies"),
    SHARD,
    START_AFTER,
    ...OPERATOR_OPTIONS,
    ...REKEY_OPTIONS,
  ],
  "rekey --dry-run",
  "rekey archive/ -i old.key",
  "rekey --shard 3/8",
  "rekey s3://my-bucket/ -R recipients.txt",
).action(async (prefix = "", options) => (await import("./commands/rekey.ts")).rekey(prefix, options));

program.commandsGroup("Help:").helpCommand(true);
