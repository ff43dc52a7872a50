/** The environment in which the command's calls of one method of a file handle fail, as on a disk that refuses it. */
export function failingDisk(method, code) {
  const script = `
    import { open } from "node:fs/promises";
    const file = await open(process.execPath);
    Object.getPrototypeOf(file).${method} = async () => {
      throw Object.assign(new Error("${code}"), { code: "${code}", syscall: "${method}" });
    };
    await file.close();`;
  return { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(script)}` };
}

/** The environment in which the command's disk keeps times only in steps of this many seconds, as exFAT does. */
export function coarseDisk(step) {
  const script = `
    import { open } from "node:fs/promises";
    const file = await open(process.execPath);
    const { utimes } = Object.getPrototypeOf(file);
    Object.getPrototypeOf(file).utimes = function (accessed, modified) {
      return utimes.call(this, accessed, Math.floor(modified / ${step}) * ${step});
    };
    await file.close();`;
  return { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(script)}` };
}
