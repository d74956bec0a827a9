export type LogLevel = "info" | "warn" | "error";

/** Takes one line of the log. No line holds a key or a token. */
export type Logger = (level: LogLevel, message: string, fields?: Readonly<Record<string, unknown>>) => void;

export const jsonLines: Logger = (level, message, fields) => {
  process.stdout.write(`${JSON.stringify({ time: new Date().toISOString(), level, message, ...fields })}\n`);
};

const HIDDEN = "[hidden]";
/** A PEM key, a JSON web token, or 32 bytes and more in base64. */
const LOOKS_SECRET = /-----BEGIN [A-Z ]*KEY-----[^]*?(-----END [A-Z ]*KEY-----|$)|eyJ[\w.-]{20,}|[A-Za-z0-9+/]{43,}=*/g;

/** Someone else's text, without the secrets that it may echo, in any of the ways in which they were sent. */
export function redact(text: string, secrets: readonly string[] = []): string {
  const spellings = secrets.flatMap((secret) => [
    secret,
    encodeURIComponent(secret),
    String(new URLSearchParams({ "": secret })).slice(1),
    JSON.stringify(secret).slice(1, -1),
  ]);
  // The longest go first, as one secret may hold another.
  const longestFirst = spellings.filter(Boolean).sort((a, b) => b.length - a.length);
  return longestFirst.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text).replace(LOOKS_SECRET, HIDDEN);
}
