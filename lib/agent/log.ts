export type LogLevel = "info" | "warn" | "error";

/** Takes one line of the log. No line holds a key or a token. */
export type Logger = (level: LogLevel, message: string, fields?: Readonly<Record<string, unknown>>) => void;

export const jsonLines: Logger = (level, message, fields) => {
  process.stdout.write(`${JSON.stringify({ time: new Date().toISOString(), level, message, ...fields })}\n`);
};
