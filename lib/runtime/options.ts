// Checks of arguments, for callers without types.
import { CertloomError, show } from "../errors";

/** `unlisted` are let pass too, but not offered. */
export function checkOptions(
  caller: string,
  options: unknown,
  known: readonly string[],
  unlisted: readonly string[] = [],
): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    const message = `${caller} was given ${show(options)}. Pass an object with ${known.join(", ")}.`;
    throw new CertloomError("INVALID_OPTION", message);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name) && !unlisted.includes(name));
  if (unknown === undefined) return;
  throw new CertloomError("UNKNOWN_OPTION", `${caller} has no option ${show(unknown)}. Use ${known.join(", ")}.`);
}

export function checkPath(caller: string, option: string, value: unknown): string {
  if (typeof value === "string" && value !== "" && value.length < 4096 && !/\n|\0|-----BEGIN/.test(value)) {
    // A key in base64 is no path, and must not be repeated in a message about a missing file.
    if (!/^(LS0tLS1|M[A-Za-z0-9+/]{60})/.test(value)) return value;
  }
  const code = value === undefined ? "MISSING_OPTION" : "INVALID_OPTION";
  const fix = "Give a path. For certificates and keys that you hold in memory, use fromMemory.";
  const received = typeof value === "string" && value !== "" ? `a text of ${value.length} characters` : show(value);
  throw new CertloomError(code, `${caller}: ${option} is ${received}. ${fix}`);
}

export function checkPaths(caller: string, option: string, value: unknown): string[] {
  return [value].flat().map((file) => checkPath(caller, option, file));
}
