/** For an owner's own scratch bucket. It signs in as the command does. */

import { connect } from "../../client/stack/connection.ts";
import { createS3Client } from "../../lib/aws/s3.ts";
import { testAssumptions } from "../support/assumptions.ts";

const { SCRATCH_BUCKET } = process.env;
if (!SCRATCH_BUCKET) throw new Error("name a bucket that may be written to: SCRATCH_BUCKET=NAME npm run test:s3");

testAssumptions(createS3Client(await connect({})), SCRATCH_BUCKET);
