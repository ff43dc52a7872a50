/** Reads a command's output as a person would, and picks the commands that they would go on to run. */

const COMMAND = /(?<words>[^`;]*)`bucket-cipher (?<line>[^`]+)`/g;
const FAILURE_HEADING = /^ {2}\S+ {2}(\S+) {2}\(uploaded (\S+)\)$/;

/** Each has its `args`. If it is about one upload, that is its `upload`, and `givesUp` says that it is never to go out. */
export function adviceIn(text, ledger) {
  const advice = [];
  let listed = null;
  for (const line of text.split("\n")) {
    const heading = FAILURE_HEADING.exec(line);
    if (heading) listed = ledger.uploadAt(heading[1], heading[2]);
    else if (!line.startsWith("    ")) listed = null;

    for (const { groups } of line.matchAll(COMMAND)) {
      const args = groups.line.split(" ").map((word) => word.replace(/^'(.*)'$/, "$1"));
      const upload = listed ?? ledger.uploadAt(args[1], args[args.indexOf("--uploaded") + 1]);
      const isPaid = upload?.payment.deliveries > 0;
      if (applies(groups.words, isPaid)) advice.push({ args, upload, givesUp: args[0] === "dismiss" && !isPaid });
    }
  }
  return advice;
}

/** The partner always gives a true answer. */
function applies(words, isPaid) {
  if (words.includes("if they have it")) return isPaid;
  if (words.includes("if not") || words.includes("not a duplicate")) return !isPaid;
  // This one sends the newer upload of a name, for whoever did mean that.
  return !words.endsWith("about the first, and ");
}
