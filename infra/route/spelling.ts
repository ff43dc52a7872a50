/** Filters that S3 allows, but that real names are unlikely to match. They need no CDK, so `try` warns of them too. */
import { decodeKey } from "../../lib/contract/messages.ts";
import { isToken } from "../resources/checks.ts";
import type { NameProps } from "./props.ts";

type Fix = readonly [why: string, fix: (text: string) => string];

const PATTERN = "is plain text, not a pattern";

const ANYWHERE: Fix[] = [
  ["keeps its spaces and quotes", (text) => text.replace(/^[\s"']+|[\s"']+$/g, "")],
  ["is not URL-encoded", (text) => (/%[\da-f]{2}/i.test(text) && decodeKey(text)) || text],
  ["is compared byte for byte, and most systems write accents composed", (text) => text.normalize("NFC")],
];

const AT_THE_START: Fix[] = [
  ["is a part of a name, without the bucket", (text) => text.replace(/^(s3:\/\/|arn:[\w-]+:s3:::)[^/]*\/?/, "")],
  [PATTERN, (text) => text.replace(/^\^/, "").replace(/(\.?\*|[?{[]).*$/, "")],
  ["needs forward slashes", (text) => text.replaceAll("\\", "/")],
  [
    "is like S3's names, which start with no slash and have no two in a row",
    (text) => text.replace(/^(\.?\/)+/, "").replace(/\/+/g, "/"),
  ],
];

const AT_THE_END: Fix[] = [
  [
    PATTERN,
    (text) =>
      text
        .replace(/^.*[*?]/, "")
        .replace(/(?<!_\$folder)\$$/, "")
        .replace(/\\\./g, "."),
  ],
  ["cannot end a file's name with a slash", (text) => text.replace(/\/+$/, "")],
];

/** Each warning says what is wrong, and gives the right spelling. */
export function spellingWarnings(props: NameProps): string[] {
  const each = (name: keyof NameProps, fixes: Fix[]): string[] =>
    [props[name] ?? []]
      .flat()
      .flatMap((text) => (typeof text === "string" && !isToken(text) && warningOf(name, text, fixes)) || []);
  return [
    ...each("prefix", AT_THE_START),
    ...each("outputPrefix", AT_THE_START),
    ...(["suffix", "suffixes", "ignoreSuffixes", "outputSuffix"] as const).flatMap((name) => each(name, AT_THE_END)),
    ...each("ignoreNames", [
      [
        "has * as its only wildcard",
        (text) => text.replace(/^\^|(?<!_\$folder)\$$|\\/g, "").replace(/\?|\[.*?\]|\{.*?\}/g, "*"),
      ],
    ]),
  ];
}

function warningOf(name: keyof NameProps, text: string, fixes: Fix[]): string | undefined {
  let [fixed, why] = [text, ""];
  for (const [reason, fix] of [...ANYWHERE, ...fixes]) {
    if (fix(fixed) !== fixed) [fixed, why] = [fix(fixed), why || reason];
  }
  const choices = fixes === AT_THE_END && name !== "outputSuffix" ? choicesIn(fixed) : undefined;
  if (!why && !choices) return undefined;
  const list = name === "ignoreSuffixes" ? name : "suffixes";
  const instead = name === "ignoreSuffixes" ? `use "ignoreNames": ${JSON.stringify([text])}` : "leave it out";
  const advice = choices
    ? `write "${list}": ${JSON.stringify(choices)}`
    : fixed
      ? `write ${JSON.stringify(fixed)}`
      : instead;
  return `${name} ${why || PATTERN}, so ${JSON.stringify(text)} is unlikely to do what you mean; ${advice}`;
}

/** Takes `.{csv,txt}`, `.(csv|txt)` and `.csv,.txt` apart. */
function choicesIn(text: string): string[] | undefined {
  const [, stem = "", list = text] = /^(.*)[{(](.*[,|].*)[})]$/.exec(text) ?? [];
  return /[,|;]/.test(list) ? list.split(/\s*[,|;]\s*/).map((end) => stem + end) : undefined;
}
