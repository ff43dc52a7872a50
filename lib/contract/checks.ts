/** `doctor` sends this event to each function, which returns a list of checks. */
export interface SelfCheck {
  readonly task: "check yourself";
  readonly inbox: string;
}

export interface Check {
  readonly check: string;
  readonly route?: string;
  readonly result: "ok" | "failed" | "not checked";
  /** Why it failed, or could not be checked. */
  readonly cause?: string;
  /** How to fix it. A check that has this makes `doctor` fail, even if it is only "not checked". */
  readonly cure?: string;
}

/** An object by this name is begun and aborted, in each bucket that the functions write their records to. */
export const PROBE_NAME = "_doctor";

export const READ_AN_UPLOAD = "read an upload";

export function isSelfCheck(event: unknown): event is SelfCheck {
  return (event as SelfCheck | null)?.task === "check yourself";
}
