/** `bucket-cipher/client`. Only what this file exports is public. */
export { connect } from "./public/connect.ts";
export { decrypt, encrypt } from "./public/convert.ts";
export type * from "./public/types.ts";
export type { ByteRange, OpenedOutput, SecretKeyOptions } from "./reader/types.ts";
