/** The reference leaves nothing out, and every link leads somewhere. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { program } from "../../cli/program.ts";
import { SETTING_NAMES } from "../../infra/app/settings.ts";

const ROOT = join(import.meta.dirname, "../..");
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const filesIn = (...folders) =>
  folders.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true })
      .filter((name) => /\.(md|ts|mjs|sh|tf)$/.test(name))
      .map((name) => join(folder, name)),
  );
const PAGES = ["README.md", ...filesIn("docs")];

const withoutCode = (text) => text.replace(/^```.*?^```/gms, "");
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, "")
    .replaceAll(" ", "-");
const linksIn = (page) =>
  [...withoutCode(read(page)).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) =>
    link.startsWith("#") ? page + link : join(dirname(page), link),
  );

function isBroken(link) {
  const [path, anchor] = link.split("#");
  if (!existsSync(join(ROOT, path))) return true;
  return (
    anchor !== undefined &&
    !withoutCode(read(path))
      .match(/(?<=^#+ ).*/gm)
      .map(anchorOf)
      .includes(anchor)
  );
}

test("each command has a section, and each flag is in that or among those for every command", () => {
  const sections = new Map(
    read("docs/reference/commands.md")
      .split(/^## /m)
      .map((text) => [text.split("\n")[0], text]),
  );
  const missing = program.commands.flatMap((command) => {
    const own = sections.get(command.name());
    if (!own) return command.name();
    const words = (own + sections.get("For every command")).split(/[^\w-]+/);
    return command.options.filter(({ long }) => !words.includes(long)).map(({ long }) => `${command.name()} ${long}`);
  });
  expect(missing).toEqual([]);
});

test.for([
  ["settings", ["infra/props.ts", "infra/route/props.ts", "infra/bucket-cipher.ts"], SETTING_NAMES],
  ["reader", ["client/reader/types.ts"], []],
])("the page on %s names every prop and member", ([page, sources, more]) => {
  const declared = sources.flatMap((path) => read(path).match(/(?<=^ {2}readonly )\w+/gm));
  const quoted = withoutCode(read(`docs/reference/${page}.md`))
    .match(/`.*?`/g)
    .join(" ")
    .split(/\W+/);
  expect([...declared, ...more].filter((name) => !quoted.includes(name))).toEqual([]);
});

test("links in the manual lead somewhere, and the index leads to every page", () => {
  expect(
    PAGES.flatMap((page) =>
      linksIn(page)
        .filter(isBroken)
        .map((link) => `${page}: ${link}`),
    ),
  ).toEqual([]);
  const indexed = ["README.md", "docs/README.md", ...linksIn("docs/README.md")];
  expect(PAGES.filter((page) => !indexed.includes(page))).toEqual([]);
});

test("so do those in messages, alarms and comments", () => {
  const sources = filesIn("lib", "functions", "client", "local", "infra", "cli", "bench", "examples", "test");
  const links = sources.flatMap((path) => read(path).match(/docs\/[\w/-]+\.md(#[\w-]+)?/g) ?? []);
  expect(links).toContain("docs/guides/own-app.md#sharing-an-inbox");
  expect(links.filter(isBroken)).toEqual([]);
});
