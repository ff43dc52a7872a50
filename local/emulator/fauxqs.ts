/** fauxqs accepts stores of one's own but does not export their classes, so its version is pinned exactly. */
export { buildApp } from "fauxqs";
export { S3Error } from "../../node_modules/fauxqs/dist/common/errors.js";
export { escapeXml, unescapeXml } from "../../node_modules/fauxqs/dist/common/xml.js";
export { decodeAwsChunked } from "../../node_modules/fauxqs/dist/s3/chunkedEncoding.js";
export { checkConditionalWrite } from "../../node_modules/fauxqs/dist/s3/conditionalWrites.js";
export { S3Store } from "../../node_modules/fauxqs/dist/s3/s3Store.js";
export type { MultipartUpload, S3Object } from "../../node_modules/fauxqs/dist/s3/s3Types.js";
export { SnsStore } from "../../node_modules/fauxqs/dist/sns/snsStore.js";
export { SqsStore } from "../../node_modules/fauxqs/dist/sqs/sqsStore.js";
