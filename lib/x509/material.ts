// The one place that reads the certificates and keys that people supply. The agent bundles it: keep it free of packages.
import { CertloomError, show } from "../errors";
import { berToDer } from "./ber";
import { type Certificate, decodeCertificate, distinct } from "./certificate";
import { children, type Element, malformed, readElement, readOid, unwrap } from "./der-reader";
import { Tag } from "./der-writer";
import { USAGES } from "./extensions";
import { Budget } from "./limits";
import { decryptOldPem, type Unlocking } from "./password-encryption";
import { openBlock, scanPem, unescapeLines } from "./pem-scanner";
import { PKCS } from "./pkcs-ids";
import { decodePrivateKey, unsupported } from "./private-key";
import { decodeBase64, decodeText, toBytes } from "./text";

/** What an input holds, in its order, each item once. */
export interface Material {
  certificates: Certificate[];
  /** As PKCS#8 PEM. One key has the same bytes whichever format it came in. */
  keys: string[];
}

export type Encoding = "pem" | "der" | "pkcs12" | "jks" | "jceks";

const MAX_BASE64_LAYERS = 3;
const READ_LABELS =
  /^((X509 |TRUSTED )?CERTIFICATE|(RSA |EC |DSA |ENCRYPTED )?PRIVATE KEY|PKCS7|PKCS #7 SIGNED DATA|CMS)$/;
const REQUEST = "a certificate signing request, not a certificate. Supply the certificate that the CA issued for it.";

/** Reads PEM or DER, however it was saved, pasted or wrapped in base64. Throws if it holds no certificate or key. */
export function readMaterial(input: string | Uint8Array, options: { password?: string } = {}): Material {
  const { encoding, bytes } = identify(input);
  const unlocking = { password: options.password, budget: new Budget() };
  const found: Material = { certificates: [], keys: [] };
  if (encoding === "pem") readBlocks(decodeText(bytes), unlocking, found);
  else if (encoding === "der") readConcatenated(closeLengths(bytes), unlocking, found);
  else if (encoding) throw refusal(`a ${encoding.toUpperCase()} keystore. Turn it into PEM with "certloom convert".`);
  if (found.certificates.length + found.keys.length === 0) throw nothingIn(decodeText(bytes).trim());
  return { certificates: distinct(found.certificates), keys: [...new Set(found.keys)] };
}

/** Tells the encoding from the contents, and takes off any base64 around them. */
export function identify(input: string | Uint8Array): { encoding?: Encoding; bytes: Buffer } {
  const original = toBytes(input);
  let bytes: Buffer | undefined = original;
  for (let layer = 0; bytes && layer <= MAX_BASE64_LAYERS; layer++) {
    const encoding = binaryEncoding(bytes);
    if (encoding) return { encoding, bytes };
    const text = decodeText(bytes);
    if (/-----(BEGIN|END)\s/.test(text)) return { encoding: "pem", bytes };
    bytes = decodeBase64(unescapeLines(text.trim()).replace(/^["']|["']$/g, ""));
  }
  return { bytes: original };
}

function binaryEncoding(bytes: Buffer): Encoding | undefined {
  const head = bytes.subarray(0, 12).toString("hex");
  if (head.startsWith("feedfeed")) return "jks";
  if (head.startsWith("cececece")) return "jceks";
  if (/^30([0-7].|80|81..|82.{4}|83.{6}|84.{8})020103/.test(head)) return "pkcs12";
  // Text can start with "0" too, but not with these bytes after it.
  return /^30(8[0-4]|..0[26]|..30..06)/.test(head) ? "der" : undefined;
}

function readBlocks(text: string, unlocking: Unlocking, found: Material): void {
  const blocks = scanPem(text);
  for (const block of blocks) {
    if (block.label === "OPENSSH PRIVATE KEY") throw unsupported('OpenSSH ("ssh-keygen -p -m PKCS8" converts it)');
    if (!READ_LABELS.test(block.label)) continue;
    const { der, cipher, iv = "" } = openBlock(block);
    const plain = cipher ? decryptOldPem(cipher, iv, der, unlocking) : closeLengths(der);
    const structure = wholeElement(plain, 0, `the ${block.label} block`);
    if (block.label.startsWith("TRUSTED")) requireNotRejected(plain.subarray(structure.bytes.length));
    readStructure(structure, unlocking, found);
  }
  if (found.certificates.length > 0) return;
  if (blocks.some(({ label }) => label.endsWith("CERTIFICATE REQUEST"))) throw refusal(REQUEST);
  if (found.keys.length === 0 && blocks[0]) {
    throw refusal(`PEM with only a block of type ${blocks[0].label}. Supply a certificate or a private key.`);
  }
}

/** OpenSSL's trust settings follow the certificate. Dropping a rejection would turn a blocked root into a trusted one. */
function requireNotRejected(settings: Buffer): void {
  const rejected = settings.length > 0 && children(readElement(settings)).find(({ tag }) => tag === 0xa0);
  if (rejected && children(rejected, 0xa0).some((usage) => [USAGES.server, USAGES.any].includes(readOid(usage)))) {
    throw refusal("PEM with a TRUSTED CERTIFICATE that is marked as rejected for TLS. Remove that block.");
  }
}

function readConcatenated(bytes: Buffer, unlocking: Unlocking, found: Material): void {
  let offset = 0;
  while (bytes[offset] === Tag.sequence) {
    const structure = wholeElement(bytes, offset, "the DER");
    readStructure(structure, unlocking, found);
    offset += structure.bytes.length;
  }
  if (/[^\s\0]/.test(bytes.toString("latin1", offset))) throw malformed("something else follows the DER");
}

/** PKCS#7 is often streamed, with open-ended lengths. */
function closeLengths(bytes: Buffer): Buffer {
  return bytes[1] === 0x80 ? berToDer(bytes) : bytes;
}

function wholeElement(bytes: Buffer, offset: number, what: string): Element {
  try {
    return readElement(bytes, offset);
  } catch {
    throw new CertloomError("MALFORMED_INPUT", `${what} is truncated or damaged. Copy it again, in full.`);
  }
}

/** Goes by shape, since labels are often wrong and DER has none. */
function readStructure(structure: Element, unlocking: Unlocking, found: Material): void {
  const [first, second, third] = children(structure);
  const addCertificate = ({ bytes }: Element): void => {
    unlocking.budget.spendCertificate();
    found.certificates.push(decodeCertificate(bytes));
  };
  if (first?.tag === Tag.oid && readOid(first) === PKCS.signedData) {
    const list = children(unwrap(second, 0xa0)).find(({ tag }) => tag === 0xa0);
    if (list) children(list, 0xa0).forEach(addCertificate);
  } else if (second?.tag === Tag.bitString || (second?.tag === Tag.integer && !third)) {
    // A SubjectPublicKeyInfo, or the modulus and exponent of PKCS#1.
    throw refusal("a public key. Supply a certificate or a private key.");
  } else if (third?.tag !== Tag.bitString) {
    found.keys.push(decodePrivateKey(structure.bytes, unlocking));
  } else if (children(first).length <= 4) {
    throw refusal(REQUEST);
  } else {
    addCertificate(structure);
  }
}

function refusal(whatItIs: string): CertloomError {
  return new CertloomError("MALFORMED_INPUT", `it is ${whatItIs}`);
}

function nothingIn(text: string): CertloomError {
  if (text === "") return refusal("empty. Supply a certificate or a private key.");
  if (text.startsWith("0\ufffd")) return refusal("binary data that was read as text. Pass the bytes of the file.");
  if (/^.{1,200}\.(pem|crt|cer|key|der|p12|pfx|jks)$/.test(text)) {
    return refusal(`the file name ${show(text)}. Pass the contents of the file.`);
  }
  return refusal("neither PEM nor DER: there is no certificate or key in it. Check that it is the right file.");
}
