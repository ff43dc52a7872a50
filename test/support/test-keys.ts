export const KEY_HEX = "a37c54f173f02889a64be02f2bc44112d1e5";
export const KEY = Buffer.from(KEY_HEX, "hex");
export const KEY_TEXT = `hex:${KEY_HEX}`;

// Made for these tests. It protects nothing.
export const IDENTITY = "AGE-SECRET-KEY-12XW25QW69JR58YSJEJ56W2JQWQZA8PXESZMC4Y2V0DAAT8EEAW4Q3G6ERE";
export const RECIPIENT = "age17y8kc6ltyr60lalaqm6nccdfxlgjk5h28jaf62ln9kuz88w3x4fqndaum4";
