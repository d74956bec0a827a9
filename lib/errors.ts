/** The stable codes of {@link CertloomError}. `docs/reference/errors.md` explains each. */
export type ErrorCode =
  | "UNKNOWN_OPTION"
  | "INVALID_OPTION"
  | "MISSING_OPTION"
  | "CONFLICTING_OPTIONS"
  | "DUPLICATE_OBJECT"
  | "OUTPUT_UNAVAILABLE"
  | "WEBHOOK_DEADLOCK"
  | "SCHEDULE_TOO_SPARSE"
  | "NAME_NOT_PERMITTED"
  | "ISSUANCE_CHANGED"
  | "TRUST_WOULD_BREAK"
  | "LIMIT_EXCEEDED"
  | "MALFORMED_INPUT"
  | "UNSUPPORTED_KEY"
  | "KEY_MISMATCH"
  | "PASSWORD_REQUIRED"
  | "WRONG_PASSWORD"
  | "INVALID_CA"
  | "UNTRUSTED_CHAIN"
  | "FILE_ERROR"
  | "STATE_MISSING"
  | "STATE_DAMAGED"
  | "STATE_TOO_NEW"
  | "STATE_KEY_MISSING"
  | "STATE_KEY_WRONG"
  | "STATE_FROZEN"
  | "STATE_MOVED"
  | "STATE_BUSY"
  | "TARGET_NOT_FOUND"
  | "NOTHING_TO_REPLACE"
  | "UNSUPPORTED_MANIFEST"
  | "API_ERROR"
  | "TRIGGER_FAILED"
  | "TIMED_OUT";

const BRAND = Symbol.for("certloom.error");

/** The one error class that certloom throws. Its message names the cause and the fix, and never holds a key. */
export class CertloomError extends Error {
  override readonly name = "CertloomError";

  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
    Object.defineProperty(this, BRAND, { value: true });
  }

  /** Like `instanceof`, but also true for an error from another installed copy of certloom. */
  static is(value: unknown): value is CertloomError {
    return typeof value === "object" && value !== null && BRAND in value;
  }
}

/** Runs `work`, and says in any error of ours what it was about. */
export function about<T>(subject: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!CertloomError.is(error) || error.message.startsWith(subject)) throw error;
    throw new CertloomError(error.code, `${subject}: ${error.message}`);
  }
}

/** The result of `work`, or undefined where it refuses its input. Other failures pass through. */
export function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (CertloomError.is(error)) return undefined;
    throw error;
  }
}

export function messageOf(error: unknown): string {
  return typeof error === "object" && error !== null && "message" in error ? String(error.message) : String(error);
}

/** A received value as a message may show it: short, on one line, and never something that looks like a key. */
export function show(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  if (typeof value === "function") return "a function";
  if (typeof value === "object" && value !== null) return "an object";
  if (typeof value !== "string") return String(value);
  if (/PRIVATE KEY|SECRET-KEY/i.test(value) || /[A-Za-z0-9+/]{80}|^M[A-Za-z0-9+/]{60}/.test(value)) {
    return `a text of ${value.length} characters`;
  }
  return printable(JSON.stringify(value.length > 100 ? `${value.slice(0, 100)}...` : value));
}

/** Escapes what could move a cursor, end a line or reorder text on a terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
}
