import { CertloomError } from "../errors";

/** The keystore's own password was right, so trying another for it would not help. */
export class KeyPasswordError extends CertloomError {
  constructor() {
    const fix = "Give that one as keyPassword, or to the command as --key-password-file.";
    super("WRONG_PASSWORD", `the keystore opened, but its key has another password. ${fix}`);
  }
}

/** Opens a key of a keystore whose integrity has been verified. */
export function openingKey<T>(open: () => T): T {
  try {
    return open();
  } catch (error) {
    throw CertloomError.is(error) && error.code === "WRONG_PASSWORD" ? new KeyPasswordError() : error;
  }
}
