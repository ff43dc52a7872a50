import fc from "fast-check";
import { OFFLINE_ENV } from "./offline.ts";

for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
Object.assign(process.env, OFFLINE_ENV);

fc.configureGlobal({ seed: 20_261_220 });
