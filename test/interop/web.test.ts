/** The web example, in Chromium. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, get } from "node:http";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { bytes, digest, MiB } from "../support/data.ts";
import { OFFLINE_ENV } from "../support/offline.ts";

const DATA = bytes(9 * MiB);
let [example, browser, origin] = [];

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

beforeAll(async () => {
  const probe = createServer();
  const PORT = await listening(probe);
  await once(probe.close(), "close");
  origin = `http://127.0.0.1:${PORT}`;
  const env = { ...OFFLINE_ENV, PORT };
  example = spawn(process.execPath, [join(import.meta.dirname, "../../examples/web/local.ts")], { env });
  expect(`${await once(example.stdout, "data")}`).toContain(origin);
  const executablePath = execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  browser = await chromium.launch({ executablePath });
});

afterAll(async () => {
  await browser?.close();
  example.kill();
  await once(example, "close");
});

/** `prepare` gets the page before it loads. */
async function choose(name, buffer, { mimeType = "application/x-test", prepare } = {}) {
  const page = await browser.newPage({ viewport: { width: 360, height: 640 } });
  await prepare?.(page);
  await page.goto(origin);
  await page.setInputFiles("input", { name, mimeType, buffer });
  return page;
}

const says = (page, text) => page.locator("output", { hasText: text }).waitFor();

async function upload(name, buffer, mimeType) {
  const page = await choose(name, buffer, { mimeType });
  await page.locator("progress").waitFor({ state: "detached" });
  return { page, state: await page.textContent("output"), link: await page.$eval("li a", ({ href }) => href) };
}

async function download(page) {
  const [saved] = await Promise.all([page.waitForEvent("download"), page.click("li a")]);
  return { name: saved.suggestedFilename(), content: readFileSync(await saved.path()) };
}

test.for([DATA, Buffer.alloc(0)])("a file goes up and comes back the same, case %#", async (data) => {
  const { page, state } = await upload("Gehälter 100% #1+2?.csv", data);
  expect(state).toBe("Encrypted");
  const { name, content } = await download(page);
  expect(name).toMatch(/^Gehälter 100% #1\+2.\.csv$/);
  expect(digest(content)).toEqual(digest(data));
});

test("the server honours Range", async () => {
  const { link } = await upload("a", DATA);
  const ask = (range) => fetch(link, { headers: { range } });
  const tail = await ask("bytes=-70000");
  expect(tail.status).toBe(206);
  expect(tail.headers.get("content-type")).toBe("application/x-test");
  expect(tail.headers.get("content-range")).toEqual(`bytes ${DATA.length - 70_000}-${DATA.length - 1}/${DATA.length}`);
  expect(digest(Buffer.from(await tail.arrayBuffer()))).toBe(digest(DATA.subarray(-70_000)));
  expect((await ask(`bytes=${DATA.length}-`)).status).toBe(416);
  expect((await fetch(`${link}x`)).status).toBe(404);
});

test("a tail that is longer than the file is all of it, and a stale If-Range gets no part", async () => {
  const { link } = await upload("a", Buffer.from("hello"));
  async function ask(headers) {
    const response = await fetch(link, { headers });
    return [response.status, await response.text()];
  }
  const etag = (await fetch(link, { method: "HEAD" })).headers.get("etag");
  expect(await ask({ range: "bytes=-262144" })).toEqual([206, "hello"]);
  expect(await ask({ range: "bytes=3-", "if-range": etag })).toEqual([206, "lo"]);
  await fetch(link.replace("/download", "/upload"), { method: "PUT", body: "WORLD" });
  await expect.poll(() => ask({}), { timeout: 60_000 }).toEqual([200, "WORLD"]);
  expect(await ask({ range: "bytes=3-", "if-range": etag })).toEqual([200, "WORLD"]);
});

test("the page outlives failed polls and a reload, and says what is known meanwhile", async () => {
  const page = await choose("a", DATA, { prepare: (page) => page.route("**/status?*", (route) => route.abort()) });
  await says(page, /server cannot be reached. Your file has arrived.*try again/);
  await page.reload();
  await says(page, /server cannot be reached/);
  await page.unrouteAll();
  await says(page, "Encrypted");
  expect(digest((await download(page)).content)).toBe(digest(DATA));
});

test("an upload that never reached the server is said not to be stored", async () => {
  const page = await choose("a", DATA, { prepare: (page) => page.route("**/*?name=*", (route) => route.abort()) });
  await says(page, /cannot be reached. It is not known whether your file has arrived/);
  await page.unrouteAll();
  await says(page, "Not stored. Choose the file again.");
  expect(await page.locator("li a").isHidden()).toBe(true);
});

test("a failed download leaves the page in place, and says why", async () => {
  const { page } = await upload("a", Buffer.from("hello"));
  await page.route("**/download?*", (route) => route.fulfill({ status: 500, json: { cause: "KMS is down" } }));
  await page.click("li a");
  await says(page, /Not downloaded.*KMS is down/);
  expect(page.url()).toBe(`${origin}/`);
});

test("on a phone the whole name shows, and each link says what it is for", async () => {
  const name = "IMG_20261225_093000_a_long_name_with_no_space_in_it_at_all.jpeg";
  const { page } = await upload(name, Buffer.from("hello"));
  const overflow = (element) => element.scrollWidth - element.clientWidth;
  expect(await page.$eval("bdi", overflow)).toBe(0);
  expect(await page.$eval("html", overflow)).toBe(0);
  expect(await page.getByRole("link", { name: `Download ${name}` }).count()).toBe(1);
});

test("a name stays text, and an uploaded page is never run", async () => {
  const name = '<img src=x onerror="document.title=1">"; x=\r\nSet-Cookie: a=b.html';
  const { page, link } = await upload(name, Buffer.from("<script>document.title = 2</script>"), "text/html");
  expect(await page.textContent("bdi")).toBe(name);
  await download(page);
  expect(await page.title()).toBe("Encrypted uploads");
  const { headers } = await fetch(link, { method: "HEAD" });
  expect(headers.get("set-cookie")).toBe(null);
  expect(headers.get("content-security-policy")).toContain("sandbox");
});

test("the page shows why the pipeline failed", async () => {
  const { state } = await upload("n".repeat(978), Buffer.from("text"));
  expect(state).toMatch(/^Failed: .*longer than S3's 1,024 bytes/);
});

test("another page cannot use the server", async () => {
  const query = `?name=uploads/${crypto.randomUUID()}/a`;
  const url = `${origin}/upload${query}`;
  const other = createServer((_request, response) => response.end("<p>"));
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${await listening(other)}`);
  await expect(page.evaluate((url) => fetch(url, { method: "PUT", body: "a" }), url)).rejects.toThrow(/Failed to/);
  other.close();
  expect(await (await fetch(`${origin}/status${query}`)).json()).toEqual({ state: "none" });
  const [rebound] = await once(get(origin, { headers: { host: "example.com" } }), "response");
  expect(rebound.resume().statusCode).toBe(403);
});
