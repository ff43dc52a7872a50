/** Takes the place of `node:sqlite`, which Node 20 lacks. fauxqs imports it for persistence, which we never turn on. */
export const DatabaseSync = undefined;
