/**
 * `process.exit` can hang for good while V8 is compiling (https://github.com/nodejs/node/issues/54918). So the process
 * is left to end by itself, and is forced only if something, such as an open connection, keeps it alive.
 */
export function exitSoon(status: number): void {
  process.exitCode = status;
  process.stdout.write("", () => process.stderr.write("", () => setTimeout(() => process.exit(), 100).unref()));
}
