/** Runs the server on the stack that app.ts deploys. */
import { connect } from "bucket-cipher/client";
import { serve } from "./server.ts";

serve(await connect({ stack: "BucketCipherWebExample" }));
