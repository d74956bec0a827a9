// The options that say which files a certificate's Secret holds.
import { CertloomError } from "../errors";
import { dataKey, password, type SecretKeyRef, secretKeyRef } from "./common";
import { conflict, flag, invalid, matching, missing, object, oneOf, record } from "./schema";

/** `"combined"` is the key and then the chain, in PEM. `"traditional"` is PKCS#1 for RSA and SEC1 for ECDSA. */
export type FileFormat = "combined" | "pkcs8-der" | "traditional" | "traditional-der";

export interface FileOptions {
  /** Copies under other keys of the Secret, as `{ cert: "tls.crt", key: "tls.key" }`. Default: none. */
  readonly keyAliases?: Readonly<Record<string, string>>;
  /** How `tls.key` is written: `"traditional"` is PKCS#1 for RSA and SEC1 for ECDSA. Default: `"pkcs8"`. */
  readonly keyEncoding?: "pkcs8" | "traditional";
  /** The key in further formats, by file name, as `{ "all.pem": "combined" }`. Default: none. */
  readonly extraFiles?: Readonly<Record<string, FileFormat>>;
  /** Adds `hmac.key`: 32 random bytes that outlive every rotation. Default: `false`. */
  readonly hmacKey?: boolean;
  /** Adds Java key stores and trust stores. Default: none. */
  readonly keystores?: KeystoreOptions;
}

export interface KeystoreOptions {
  /** Adds `keystore.p12` and `truststore.p12`. Default: `false`. */
  readonly pkcs12?: boolean;
  /** Adds `keystore.jks` and `truststore.jks`. Default: `false`. */
  readonly jks?: boolean;
  /** The name of the key's entry. PostgreSQL's JDBC driver needs `"user"`. Default: `"certificate"`. */
  readonly alias?: string;
  /** Also stored in the Secret, as `keystore.password`. Default: `"changeit"`. */
  readonly password?: string;
  /** Where the cluster or cert-manager issues: the Secret that holds the password. Default: none. */
  readonly passwordSecret?: SecretKeyRef;
}

export type KeystoreSpec = KeystoreOptions;

export interface FilesSpec extends FileOptions {
  readonly keyAliases: Readonly<Record<string, string>>;
  readonly hmacKey: boolean;
}

export const FILE_FIELDS = {
  keyAliases: record(dataKey, dataKey),
  keyEncoding: oneOf("pkcs8", "traditional"),
  extraFiles: record(dataKey, oneOf<FileFormat>("combined", "pkcs8-der", "traditional", "traditional-der")),
  hmacKey: flag,
  keystores: object({
    pkcs12: flag,
    jks: flag,
    alias: matching(/^[^\p{Cc}\p{Cs}]{1,255}$/u, "Use 1 to 255 printable characters."),
    password,
    passwordSecret: secretKeyRef,
  }),
};

/** `keyType` is that of the key in the Secret. */
export function filesSpec(options: FileOptions, keyType: string): FilesSpec {
  const { keyAliases = {}, keyEncoding, extraFiles = {}, hmacKey = false, keystores } = options;
  const spec = {
    keyAliases,
    keyEncoding: keyEncoding === "pkcs8" ? undefined : keyEncoding,
    extraFiles: Object.keys(extraFiles).length > 0 ? extraFiles : undefined,
    hmacKey,
    keystores,
  };
  checkFileNames(spec);
  if (keystores) checkKeystores(keystores);
  const formats = [
    ["keyEncoding", keyEncoding],
    ...Object.entries(extraFiles).map(([name, format]) => [`extraFiles.${name}`, format]),
  ];
  const [option, format] = formats.find(([, each]) => each?.startsWith("traditional")) ?? [];
  if (option && keyType === "ed25519") {
    throw conflict(`${option} "${format}"`, "an Ed25519 key", "PKCS#8 is its only encoding. Use ECDSA or RSA.");
  }
  return spec;
}

function checkFileNames({ keyAliases, extraFiles = {}, hmacKey, keystores }: FilesSpec): void {
  const keys = ["tls.crt", "tls.key", "ca.crt", ...(hmacKey ? ["hmac.key"] : [])];
  if (keystores?.pkcs12) keys.push("keystore.p12", "truststore.p12");
  if (keystores?.jks) keys.push("keystore.jks", "truststore.jks");
  for (const name of Object.keys(extraFiles)) {
    // The agent tells from these names what a Secret holds.
    if (keys.includes(name) || /^(hmac\.key|keystore\.(p12|jks|password))$/.test(name)) {
      throw invalid("a key of extraFiles", name, "That name is for another file of the Secret. Choose another.");
    }
    keys.push(name);
  }
  for (const [alias, source] of Object.entries(keyAliases)) {
    if (keys.includes(alias) || alias === "keystore.password") {
      throw invalid("a key of keyAliases", alias, 'The Secret has that key already. Write it as { cert: "tls.crt" }.');
    }
    oneOf(...keys)(source, `keyAliases.${alias}`);
  }
}

function checkKeystores({ pkcs12, jks, password, passwordSecret }: KeystoreOptions): void {
  if (!pkcs12 && !jks) throw missing("keystores.pkcs12 or keystores.jks");
  if (pkcs12 && /[^ -~]/.test(password ?? "")) {
    const message = "keystores.password is not printable ASCII, which Java needs to open PKCS#12. Choose another.";
    throw new CertloomError("INVALID_OPTION", message);
  }
  if (password && passwordSecret) throw conflict("keystores.password", "keystores.passwordSecret", "Remove one.");
}
