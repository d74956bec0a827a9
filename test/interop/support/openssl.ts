// Certificates that OpenSSL makes, owing nothing to our code.
import { execFileSync } from "node:child_process";
import path from "node:path";
import { newFolder, readText, saved } from "./issue";

export interface Made {
  certificate: string;
  key: string;
}

export interface Recipe {
  subject?: string;
  /** OpenSSL's `string_mask`, which picks the string types of the subject. */
  stringMask?: string;
  /** `hash`, `none`, or the identifier in hex. */
  keyId?: string;
  /** An argument for `-newkey`. The default is P-256. */
  newKey?: string;
  issuer?: Made;
}

function make(extensions: string[], recipe: Recipe): Made {
  const { subject = "/O=Example/CN=Example Root", stringMask = "utf8only", keyId = "hash", newKey, issuer } = recipe;
  const config = [
    ...["[req]", "distinguished_name = name", `string_mask = ${stringMask}`, "[name]", "[extensions]", ...extensions],
    `subjectKeyIdentifier = ${keyId}`,
    `authorityKeyIdentifier = ${issuer && keyId !== "none" ? "keyid,issuer" : "none"}`,
  ];
  const folder = newFolder();
  const [certificate, key] = [path.join(folder, "crt"), path.join(folder, "key")];
  const args = [
    ...["req", "-x509", "-days", "800", "-noenc", "-utf8", "-multivalue-rdn", "-subj", subject],
    ...["-config", saved(config.join("\n")), "-extensions", "extensions", "-out", certificate, "-keyout", key],
    ...(newKey ? ["-newkey", newKey] : ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]),
    ...(issuer ? ["-CA", saved(issuer.certificate), "-CAkey", saved(issuer.key)] : []),
  ];
  execFileSync("openssl", args, { stdio: "pipe" });
  return { certificate: readText(certificate), key: readText(key) };
}

export function opensslCa(recipe: Recipe = {}): Made {
  return make(["basicConstraints = critical,CA:TRUE", "keyUsage = critical,keyCertSign,cRLSign"], recipe);
}

/** A certificate for servers and clients, self-signed unless it has an issuer. */
export function opensslLeaf(name: string, issuer?: Made): Made {
  const extensions = [
    "basicConstraints = critical,CA:FALSE",
    "keyUsage = critical,digitalSignature",
    "extendedKeyUsage = serverAuth,clientAuth",
    `subjectAltName = DNS:${name}`,
  ];
  return make(extensions, { subject: `/CN=${name}`, issuer });
}

export const filesOf = ({ certificate, key }: Made, chain = "") => ({
  cert: saved(certificate + chain),
  key: saved(key),
});
