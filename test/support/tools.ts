import { spawnSync } from "node:child_process";

export const isOnPath = (tool) => spawnSync("sh", ["-c", `command -v ${tool}`]).status === 0;

/** CI installs these tools, so there a missing one is a failure. */
export const has = (tool) => Boolean(process.env.CI) || isOnPath(tool);
