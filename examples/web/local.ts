/** Runs the server on a local pipeline, with no AWS account: `npm run example:web`. Set PORT if 8080 is taken. */
import { startLocal } from "bucket-cipher/local";
import cdk from "./cdk.json" with { type: "json" };
import { serve } from "./server.ts";

serve((await startLocal({ settings: cdk.context })).client);
