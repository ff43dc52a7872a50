/**
 * Runs a Complete so that its object appears and its multipart upload stays open. S3's team has described this for a
 * Complete that answers InternalError: https://github.com/aws/aws-sdk-java/issues/538
 */
export async function completeButStayOpen(store, uploadId, complete) {
  const multipart = store.getMultipartUpload(uploadId);
  const parts = new Map(multipart?.parts);
  const answer = await complete();
  if (answer.status === 200) {
    store.multipartUploads.set(uploadId, Object.assign(multipart, { parts }));
    store.notesOn(multipart).isOvertaken = true;
  }
  return answer;
}

/** The same, as a proxy's rule. `meanwhile` runs before the answer is sent. */
export const appearsButFails =
  (store, meanwhile = () => {}) =>
  async ({ call, forward, send }) => {
    await completeButStayOpen(store, call.query.get("uploadId"), forward);
    meanwhile();
    send({ status: 500, body: "<Error><Code>InternalError</Code></Error>" });
  };

/** An error inside a 200, which the SDK misses because of the line end. */
export const errorInsideOk = async ({ read, send }) => {
  await read();
  send({ status: 200, body: "<Error><Code>InternalError</Code></Error>\n" });
};
