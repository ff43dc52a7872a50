export { BucketCipher } from "./bucket-cipher.ts";
export type { BucketCipherProps } from "./props.ts";
export type { RouteAccess } from "./route/access.ts";
export type { RouteProps } from "./route/props.ts";
