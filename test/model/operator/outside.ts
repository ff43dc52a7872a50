/** What the subject has in place of the SDK's clients, the terminal and timers. The schedule fills in `outside`. */
export const outside = { send: undefined, write: undefined, passTime: undefined };

// A paginator takes only a client of its own class.
export const createClient = (Client, { send }) => Object.assign(Object.create(Client.prototype), { send });
export const createS3Client = ({ send }) => ({ send, config: {} });
export const connectionFor = async () => ({
  send: (command) => outside.send(command),
  traffic: { awsTime: (ms) => ms, slowDowns: 0 },
});

export const say = (line) => outside.write(line);
export const inform = say;
export const setQuiet = () => {};
export const warn = say;
export const complain = say;
export const print = async (...lines) => lines.forEach(say);
export const writeToStdout = async (data) => say(data.toString());
export const printable = (text) => text;
export const noteStatusLine = () => {};

export const setTimeout = async (ms) => outside.passTime(Math.max(0, ms));
export const setImmediate = async () => {};
