/**
 * Every setting of a route. The construct's checks, `cdk.json`, the functions' variables and the client all derive
 * from this table. Its order is that of the variables in a template.
 */

/**
 * `names` is a list of plain texts, and `keys` a list of public keys. A `resource` is a bucket, a secret or a KMS key,
 * which `cdk.json` gives by name or ARN. An `object` can be given only from code.
 */
export type SettingType =
  "flag" | "text" | "names" | "keys" | "bytes" | "duration" | "resource" | "storage class" | "object";

export interface SettingRow<Name extends string = string> {
  /** Settings in the group `output` may also stand beside `routes`, as defaults. */
  readonly group: "names" | "delivery" | "cipher" | "output";
  readonly type: SettingType;
  /** The functions' variable, if they need the setting. */
  readonly variable?: string;
  /** The variable that names a file, for keys that are too long for the environment. */
  readonly fileVariable?: string;
  /** The setting does nothing without one of these. */
  readonly needs?: readonly Name[];
  readonly excludes?: readonly Name[];
  /** How the `routes` command describes the setting. */
  readonly does?: string;
}

export const ROUTE_SETTINGS = {
  prefix: { group: "names", type: "text", variable: "INBOX_PREFIX" },
  suffix: { group: "names", type: "text", variable: "INBOX_SUFFIX", excludes: ["suffixes"] },
  suffixes: { group: "names", type: "names", variable: "INBOX_SUFFIXES" },
  ignoreSuffixes: { group: "names", type: "names", variable: "IGNORE_SUFFIXES" },
  ignoreNames: { group: "names", type: "names", variable: "IGNORE_NAMES" },
  outputPrefix: { group: "names", type: "text", variable: "OUTPUT_PREFIX" },
  outputSuffix: { group: "names", type: "text", variable: "OUTPUT_SUFFIX" },
  stripPrefix: { group: "names", type: "flag", variable: "STRIP_PREFIX", needs: ["prefix"] },
  stripSuffix: { group: "names", type: "flag", variable: "STRIP_SUFFIX", needs: ["suffix", "suffixes"] },

  removeSource: { group: "delivery", type: "flag", variable: "REMOVE_SOURCE", does: "remove the upload" },
  deliverOnce: { group: "delivery", type: "flag", variable: "DELIVER_ONCE", does: "deliver once" },
  uniqueNames: {
    group: "delivery",
    type: "flag",
    variable: "UNIQUE_NAMES",
    needs: ["deliverOnce"],
    does: "refuse a name that comes again",
  },
  keepVersions: { group: "delivery", type: "duration" },
  expectEvery: { group: "delivery", type: "duration" },

  keySecret: { group: "cipher", type: "resource", variable: "XOR_KEY_SECRET_ID" },
  formerKeySecrets: { group: "cipher", type: "object" },
  xorLimitBytes: { group: "cipher", type: "bytes", variable: "XOR_LIMIT_BYTES" },
  ageRecipients: { group: "cipher", type: "keys", variable: "AGE_RECIPIENTS", fileVariable: "AGE_RECIPIENTS_FILE" },
  ageKmsKey: { group: "cipher", type: "resource", variable: "AGE_KMS_KEY_ARN" },
  pgpRecipients: {
    group: "cipher",
    type: "keys",
    fileVariable: "PGP_RECIPIENTS_FILE",
    excludes: ["ageRecipients", "ageKmsKey"],
  },
  pgpSigningKey: { group: "cipher", type: "resource", variable: "PGP_SIGNING_KEY_SECRET_ID", needs: ["pgpRecipients"] },
  pgpArmor: { group: "cipher", type: "flag", variable: "PGP_ARMOR", needs: ["pgpRecipients"] },
  pgpAllowLegacy: {
    group: "cipher",
    type: "flag",
    variable: "PGP_ALLOW_LEGACY",
    needs: ["pgpRecipients", "decryptWith"],
  },
  pgpLineEnds: { group: "cipher", type: "text", variable: "PGP_LINE_ENDS", needs: ["decryptWith"] },
  pgpSigners: { group: "cipher", type: "keys", fileVariable: "PGP_SIGNERS_FILE", needs: ["decryptWith"] },
  decryptWith: { group: "cipher", type: "resource", variable: "DECRYPT_KEY_SECRET_ID", excludes: ["keySecret"] },

  outputBucket: { group: "output", type: "resource", variable: "OUTPUT_BUCKET", excludes: ["outputBucketProps"] },
  outputBucketProps: { group: "output", type: "object" },
  outputEncryptionKey: { group: "output", type: "resource" },
  outputStorageClass: { group: "output", type: "storage class", variable: "OUTPUT_STORAGE_CLASS" },
  outputAcl: { group: "output", type: "text", variable: "OUTPUT_ACL" },
  // Its variable, OUTPUT_SSE, holds the bucket's KMS key.
  outputEncryptionHeader: { group: "output", type: "flag" },
} as const satisfies Record<string, SettingRow>;

export type Table = typeof ROUTE_SETTINGS;

export type SettingName = keyof Table;

/** The settings whose rows fit a pattern, such as `{ group: "names" }`. */
export type SettingsWith<Pattern> = { [Name in SettingName]: Table[Name] extends Pattern ? Name : never }[SettingName];

export type RouteVariable =
  Table[SettingsWith<{ variable: string }>]["variable"] | Table[SettingsWith<{ fileVariable: string }>]["fileVariable"];

type ValueOf<Type> = Type extends "flag"
  ? boolean
  : (Type extends "names" ? readonly string[] : Type extends "bytes" ? number : string) | undefined;

/** The settings of a group, as they are read from their variables. */
export type SettingsOf<Group extends SettingRow["group"]> = {
  readonly [Name in SettingsWith<{ group: Group; variable: string }>]: ValueOf<Table[Name]["type"]>;
};

export interface Setting extends SettingRow<SettingName> {
  readonly name: SettingName;
  readonly variable?: RouteVariable;
  readonly fileVariable?: RouteVariable;
}

/** The table as a list. Its type also checks the names in `needs` and `excludes`. */
export const SETTINGS: readonly Setting[] = Object.entries(ROUTE_SETTINGS).map(([name, row]) => ({
  name: name as SettingName,
  ...row,
}));

export function settingsIn(group: SettingRow["group"]): Setting[] {
  return SETTINGS.filter((setting) => setting.group === group);
}
