// The key that protects the state file: stretched from a passphrase, or from a key file that git ignores.
import { createHmac, hkdfSync, randomBytes, scryptSync } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { CertloomError } from "../errors";
import { openText, sealText } from "../formats/aes-gcm";
import { decodeText } from "../x509/text";
import { localFolderFor, makeIgnoredFolder } from "./local-notes";

/** Stored in clear. `check` tells a wrong passphrase from a damaged entry. */
export interface KeyParameters {
  readonly kdf: "scrypt";
  /** Log2 of scrypt's N. */
  readonly cost: number;
  readonly salt: string;
  readonly check: string;
}

const COST = 15;
export const LEAST_COST = 10;
export const MAX_COST = 20;

export class StateKey {
  readonly parameters: KeyParameters;
  readonly #cipherKey: Buffer;
  readonly #macKey: Buffer;

  constructor(passphrase: string, { salt = randomBytes(16).toString("base64"), cost = COST } = {}) {
    const master = scryptSync(passphrase.normalize("NFC"), salt, 32, { N: 2 ** cost, maxmem: 2 ** (cost + 11) });
    const derive = (purpose: string): Buffer => Buffer.from(hkdfSync("sha256", master, "", `certloom ${purpose}`, 32));
    this.#cipherKey = derive("entries");
    this.#macKey = derive("mac");
    this.parameters = { kdf: "scrypt", cost, salt, check: this.mac("check") };
  }

  mac(text: string): string {
    return createHmac("sha256", this.#macKey).update(text).digest("base64");
  }

  /** Encrypts `secret`, and authenticates `context` with it. */
  seal(secret: string, context: string): string {
    return sealText(this.#cipherKey, secret, context);
  }

  /** Undefined where either `sealed` or `context` has been changed. */
  open(sealed: string, context: string): string | undefined {
    return openText(this.#cipherKey, sealed, context);
  }
}

export function keyFileFor(statePath: string): string {
  return path.join(localFolderFor(statePath), "key");
}

/** The key file holds a random passphrase, so its contents also serve as `CERTLOOM_PASSPHRASE`. */
function findPassphrase(statePath: string): { passphrase: string; source: string } | undefined {
  const source = keyFileFor(statePath);
  const hasFile = fs.existsSync(source);
  if (hasFile) keepOutOfGit(source);
  const fromEnvironment = process.env.CERTLOOM_PASSPHRASE?.trim();
  if (fromEnvironment) return { passphrase: fromEnvironment, source: "CERTLOOM_PASSPHRASE" };
  return hasFile ? { passphrase: decodeText(fs.readFileSync(source)).trim(), source } : undefined;
}

/** A key that was copied into a fresh clone comes without the `.gitignore` that stood beside it. */
function keepOutOfGit(keyFile: string): void {
  try {
    makeIgnoredFolder(path.dirname(keyFile));
  } catch {
    // The key may be mounted read-only, as on a build server, which must still synthesise.
  }
}

export function existingKey(statePath: string, { salt, cost, check }: KeyParameters): StateKey {
  const found = findPassphrase(statePath);
  if (!found) {
    const message = `${statePath} is encrypted, and there is no key. Set CERTLOOM_PASSPHRASE, or restore ${keyFileFor(statePath)}.`;
    throw new CertloomError("STATE_KEY_MISSING", message);
  }
  const key = new StateKey(found.passphrase, { salt, cost });
  if (key.parameters.check === check) return key;
  const message = `${found.source} is not the passphrase of ${statePath}. Use the one that the file was made with.`;
  throw new CertloomError("STATE_KEY_WRONG", message);
}

/** A key for a new state file. `source` says where its passphrase is. */
export function newKey(statePath: string): { key: StateKey; source: string } {
  const random = findPassphrase(statePath) ? undefined : createKeyFile(keyFileFor(statePath));
  const found = findPassphrase(statePath);
  if (found?.passphrase) {
    // Stretching slows every synth, and adds nothing to 256 random bits.
    const cost = found.passphrase === random ? LEAST_COST : COST;
    return { key: new StateKey(found.passphrase, { cost }), source: found.source };
  }
  const message = `${keyFileFor(statePath)} is empty. Delete it to have a new key made, or set CERTLOOM_PASSPHRASE.`;
  throw new CertloomError("STATE_KEY_MISSING", message);
}

/** Returns the passphrase that it made. The file holds another if some other synth was first. */
function createKeyFile(file: string): string {
  makeIgnoredFolder(path.dirname(file));
  const partial = `${file}.${process.pid}`;
  const passphrase = randomBytes(32).toString("base64url");
  fs.writeFileSync(partial, `${passphrase}\n`, { mode: 0o600, flush: true });
  try {
    // Unlike a rename, a link never replaces the key that a synth of another state file has just made.
    fs.linkSync(partial, file);
  } catch {
    if (!fs.existsSync(file)) fs.renameSync(partial, file);
  } finally {
    fs.rmSync(partial, { force: true });
  }
  return passphrase;
}
