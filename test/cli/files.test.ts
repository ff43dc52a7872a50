import { chmodSync, chownSync, existsSync, linkSync, lstatSync, statSync, symlinkSync } from "node:fs";
import { armor, Encrypter } from "age-encryption";
import { expect, test } from "vitest";
import { expectRefusal, workspace } from "../support/cli.ts";
import { bytes, digest, IDENTITY, KEY, MiB, RECIPIENT, xorReference } from "../support/data.ts";
import { keyPath } from "../support/pgp.ts";
import { until } from "../support/world.ts";

const DATA = Buffer.concat([Buffer.from("\0\x1a\xff\r\n", "latin1"), bytes(3 * MiB)]);

test("XOR goes through files and pipes", async () => {
  const { succeed, write, read } = workspace();
  write("in", DATA);
  expect((await succeed("encrypt in --key-file xor.key -o out")).stderr).toBe("");
  expect(digest(read("out"))).toBe(digest(xorReference(DATA)));
  expect(digest((await succeed("decrypt --key-file xor.key", { input: read("out") })).stdout)).toBe(digest(DATA));
  const limited = await succeed("encrypt in --key-file xor.key --limit 1KiB");
  expect(digest(limited.stdout)).toBe(digest(xorReference(DATA, KEY, { limit: 1024 })));
  expect((await succeed("encrypt --key text:K", { input: "Some text" })).stdout.toString("hex")).toBe(
    "1824262e6b3f2e333f",
  );
});

test.for(["", " --age", " --post-quantum"])(
  "keygen%s makes a private, working key, and never overwrites",
  async (flag) => {
    const { succeed, run, read, path } = workspace();
    await succeed(`keygen -o new${flag}`);
    const key = read("new");
    expect(statSync(path("new")).mode & 0o777).toBe(0o600);
    expectRefusal(await run(`keygen -o new${flag}`), 1, /new: already exists/);
    expect(read("new")).toEqual(key);
    expect((await succeed(`keygen${flag}`)).stdout).not.toEqual(key);

    const use = flag ? "-i new" : "--key-file new";
    const { stdout } = await succeed(`encrypt ${use}`, { input: "hello" });
    expect((await succeed(`decrypt ${use}`, { input: stdout })).text).toBe("hello");
  },
);

test("a damaged age file leaves no file and overwrites none", async () => {
  const { succeed, run, write, read, files } = workspace();
  const { stdout } = await succeed(`encrypt -r ${RECIPIENT}`, { input: DATA });
  write("cut", stdout.subarray(0, -1));
  write("kept", "precious");
  for (const output of ["kept", "new"]) expectRefusal(await run(`decrypt cut -i age.key -o ${output}`), 1, /truncated/);
  expectRefusal(await run("decrypt cut --key-file xor.key -o new"), 1, /encrypted with age/);
  expect(files()).toEqual(["cut", "kept"]);
  expect(read("kept").toString()).toBe("precious");
});

test.for([
  ["encrypt missing --key text:K -o out", 1, /missing: no such file/],
  [`encrypt missing -r ${RECIPIENT}`, 1, /missing: no such file/],
  ["encrypt . --key text:K -o out", 1, /is a folder/],
  ["encrypt in --key text:K -o nowhere/out", 1, /nowhere\/out: no such file or folder/],
  ["encrypt in --key-file missing", 1, /missing: no such file/],
  ["encrypt in --key-file in", 1, /in: line 1: a key starts with/],
  ["encrypt in --key-file /dev/zero", 1, /64 KiB/],
  ["encrypt in", 2, /no key given/],
  ["encrypt in --key hunter2", 2, /--key: line 1/],
  ["encrypt in --kye=text:hunter2", 2, /unknown option '--kye'/],
  ["encrypt in --key-file text:hunter2", 2, /a key was given where/],
  [`decrypt in -i ${IDENTITY}`, 2, /a key was given where/],
  [`encrypt in -r ${IDENTITY}`, 2, /private key/],
  [`encrypt in --key text:K -r ${RECIPIENT}`, 2, /choose one cipher/],
  ["encrypt in --key text:K --limit 0", 2, /--limit/],
  ["encrypt in --key text:K --limit 5MB", 2, /16MiB/],
  ["encrypt --key-file -", 2, /standard input cannot be both/],
  ["encrypt in --key text:K -o ./in", 2, /also the input/],
  ["encrypt in --key text:K -o hard", 2, /also the input/],
  ["encrypt in --key text:K -o soft", 2, /also the input/],
  ["encrypt in --key-file xor.key -o xor.key", 2, /also a key file/],
  ["decrypt in -i age.key -o age.key", 2, /also a key file/],
  ["try in --key text:K -o .", 2, /also an input/],
  ["try missing", 1, /missing: no such file/],
  ["encrypt in --key text:K --sign age.key", 2, /--sign and --armor are for OpenPGP/],
  [`encrypt in -R ${keyPath("partner")} --sign age.key -o out`, 1, /age.key: it holds no OpenPGP private key/],
  ["keygen --expires 2y -o new", 2, /--expires goes with --pgp/],
  ["keygen --pgp --expires 6m -o new", 2, /from 1d to 50y/],
  ["put /dev/null", 2, /not a file or a folder/],
  ["local --signer age.key", 2, /--signer goes with --decrypt/],
  ["try in --decrypt", 2, /--decrypt needs a private key/],
  ["rekey s3://output --route bank", 2, /--route needs a stack/],
  ["put in --port 9", 2, /--port goes with --local/],
  ["get a --range 9-1", 2, /FIRST-LAST/],
  ["get a --local --stack Other", 2, /cannot be used with/],
  ["status --local --port 9", 1, /no local pipeline at/],
  ["encrpyt", 2, /Did you mean encrypt/],
])("`%s` is refused, and nothing is lost", async ([args, status, cause]) => {
  const { run, write, read, files, path } = workspace();
  write("in", "plaintext");
  linkSync(path("in"), path("hard"));
  symlinkSync("in", path("soft"));
  const result = await run(args);
  expectRefusal(result, status, cause);
  expect(result.stderr).not.toMatch(/hunter2|plaintext|SECRET-KEY-1/);
  expect(result.text).toBe("");
  expect(files()).toEqual(["hard", "in", "soft"]);
  expect(read("in").toString()).toBe("plaintext");
});

test.for([
  ["a file that cannot grow", "trap '' XFSZ; ulimit -f 1000; bc encrypt in --key text:K -o out", 1, /out: too large/],
  ["a key that cannot be written whole", "trap '' XFSZ; ulimit -f 0; bc keygen -o new", 1, /new: too large/],
  ["appending to the input", "bc encrypt in --key text:K >> in", 2, /standard output is also the input/],
  ["redirecting from the output", "bc encrypt --key text:K -o in < in", 2, /also the input/],
  ...(existsSync("/dev/full") ? [["a full disk", "bc encrypt in --key text:K > /dev/full", 1, /no space left/]] : []),
])("%s is one clear line", async ([, script, status, cause]) => {
  const { shell, write, files, read } = workspace();
  write("in", DATA);
  expectRefusal(await shell(script), status, cause);
  expect(files()).toEqual(["in"]);
  expect(digest(read("in"))).toEqual(digest(DATA));
});

test.for(["SIGINT", "SIGTERM"])("%s leaves the old file and no new one", async (signal) => {
  const { run, write, read, files } = workspace();
  write("out", "precious");
  const running = run("encrypt --key text:K -o out", { input: null });
  running.child.stdin.write(DATA);
  await until(() => files().length === 2);
  running.child.kill(signal);
  expect(await running).toMatchObject({
    signal,
    stderr: expect.stringMatching(/^bucket-cipher: interrupted[^\n]*\n$/),
  });
  expect(files()).toEqual(["out"]);
  expect(read("out").toString()).toBe("precious");
});

test("an output keeps its owner and mode, and a link to it stays a link", async () => {
  const { succeed, write, read, path } = workspace();
  write("out", "old");
  chmodSync(path("out"), 0o660);
  if (process.getuid() === 0) chownSync(path("out"), 1234, 5678);
  const { uid, gid } = statSync(path("out"));
  symlinkSync("out", path("link"));
  await succeed("encrypt --key text:K -o link", { input: "KK" });
  expect(read("out")).toEqual(Buffer.alloc(2));
  expect(statSync(path("out")).mode & 0o777).toEqual(0o660);
  expect(lstatSync(path("link")).isSymbolicLink()).toBe(true);
  expect(statSync(path("out"))).toMatchObject({ uid, gid });
});

test("an output that names an open stream is appended to, not replaced", async () => {
  const { shell, write, read } = workspace();
  write("log", "kept ");
  write("in", "#");
  const encrypt = "bc encrypt in --key text:B -o";
  await shell(`ln -s /dev/stdout link; ${encrypt} link >> log; ${encrypt} /dev/fd/3 3>> log`);
  expect(read("log").toString()).toBe("kept aa");
});

test("a locked key is opened with a passphrase from a file or a prompt", async () => {
  const { run, succeed, write, inTerminal } = workspace();
  const encrypter = new Encrypter();
  encrypter.setPassphrase("open sesame");
  encrypter.setScryptWorkFactor(2);
  const locked = await encrypter.encrypt(IDENTITY);
  write("binary.key", locked);
  write("armored.key", armor.encode(locked));
  write("passphrase", "\uFEFFopen sesame\r\n");
  await succeed("encrypt -i binary.key --passphrase-file passphrase -o file", { input: "hello" });
  expectRefusal(await run("decrypt file -i binary.key"), 1, /locked with a passphrase.*--passphrase-file/);
  const screen = await inTerminal("decrypt file -i armored.key", [/Passphrase for armored.key: /, "open sesame\r"]);
  expect(screen.includes("hello")).toBe(true);
  expect(screen.includes("sesame")).toBe(false);
  expectRefusal(
    await run(`decrypt file -i ${keyPath("locked.private")} --passphrase-file xor.key`),
    1,
    /does not unlock/,
  );
});

test("echo is off by the time that the prompt shows", async () => {
  const { write, read, inTerminal } = workspace({ NODE_OPTIONS: "--require ./watch.cjs" });
  // Notes the terminal's settings at the very moment of the prompt, which is as quick as a typist can be.
  write(
    "watch.cjs",
    `const write = process.stderr.write.bind(process.stderr);
    process.stderr.write = (text, ...rest) => {
      if (/^Passphrase/.test(text)) require("node:child_process").execSync("stty -a < /dev/tty > settings");
      return write(text, ...rest);
    };`,
  );
  await inTerminal(`encrypt xor.key -o out -i ${keyPath("locked.private")}`, [/Passphrase/, "open sesame\r"]);
  expect(read("settings").toString()).toMatch(/\s-echo\s/);
});

test("every command has help with an example", async () => {
  const { succeed, run } = workspace();
  const commands = [...(await succeed("--help")).text.matchAll(/^ {2}(?!help)([a-z]+) /gm)].map(([, name]) => name);
  expect(commands.join()).toBe(
    "try,local,keygen,encrypt,decrypt,template,doctor,routes,put,get,ls,status,retry,dismiss,resend,trace,backfill,verify,rekey",
  );
  for (const name of commands)
    expect((await succeed(`${name} --help`)).text).toContain(`Examples:\n  bucket-cipher ${name}`);
  expect((await run([])).status).toBe(2);
});
