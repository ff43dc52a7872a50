/** The client's `upload`, beside lib-storage's `Upload` on its defaults. Each runs in a process of its own. */
import { randomBytes } from "node:crypto";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SCRATCH, startStandIn, timeShell } from "./harness.ts";
import { ROUNDS } from "./race.ts";
import { fixed, inTurns, median, printTable } from "./report.ts";

const resolved = (name: string): string => JSON.stringify(import.meta.resolve(name));

/** Each defines `upload(name, body)`. */
const UPLOADERS = {
  Upload: `
    import { S3Client } from ${resolved("@aws-sdk/client-s3")};
    import { Upload } from ${resolved("@aws-sdk/lib-storage")};
    const client = new S3Client({});
    const upload = (Key, Body) => new Upload({ client, params: { Bucket: "inbox", Key, Body } }).done();`,
  "bucket-cipher": `
    import { connect } from ${resolved("bucket-cipher/client")};
    const { upload } = await connect();`,
};

/** Prints the CPU seconds that the uploads took, without the start, and the peak MiB. */
function scriptOf(uploader: string, paths: readonly string[]): string {
  return `${uploader}
    import { createReadStream } from "node:fs";
    const paths = ${JSON.stringify(paths)}.entries();
    const before = process.cpuUsage();
    await Promise.all(Array.from({ length: 16 }, async () => {
      for (const [index, path] of paths) await upload("new/" + index, createReadStream(path));
    }));
    const { user, system } = process.cpuUsage(before);
    console.log(JSON.stringify([(user + system) / 1e6, process.resourceUsage().maxRSS / 1024]));`;
}

export async function clientUpload(): Promise<void> {
  using standIn = await startStandIn({ tls: true });
  const [large, small, script, result] = ["large", "small.dat", "upload.mjs", "result"].map((name) =>
    join(SCRATCH, name),
  ) as [string, string, string, string];
  for (let n = 0; n < 64; n++) appendFileSync(large, randomBytes(2 ** 24));
  writeFileSync(small, randomBytes(4096));

  const rows: string[][] = [];
  for (const [name, paths] of Object.entries({ "1 GiB": [large], "2,000 of 4 KiB": Array(2000).fill(small) })) {
    const turns = Object.values(UPLOADERS).map((uploader) => async (): Promise<[cpu: number, peak: number]> => {
      writeFileSync(script, scriptOf(uploader, paths));
      await timeShell(`"${process.execPath}" ${script} > ${result}`, standIn.env);
      if ((await standIn.tally()).objectsWritten !== paths.length) throw new Error("not every file was uploaded");
      return JSON.parse(readFileSync(result, "utf8"));
    });
    const samples = await inTurns(turns, ROUNDS);
    const [theirs = NaN, ours = NaN] = samples.map((each) => median(each.map(([cpu]) => cpu)));
    const peaks = samples.map((each) => fixed(median(each.map(([, peak]) => peak)), 0));
    rows.push([name, fixed(theirs, 2), fixed(ours, 2), fixed(ours / theirs, 2, "×"), ...peaks]);
  }
  printTable("Files as streams, over TLS", ["", "Upload, CPU s", "Ours", "Ratio", "Upload, peak MiB", "Ours"], rows);
}
