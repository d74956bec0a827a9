// Encrypts a short value to one X25519 recipient, in the format of https://c2sp.org/age.
import {
  createCipheriv,
  createHmac,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  hkdfSync,
  type KeyObject,
  randomBytes,
} from "node:crypto";
import { CertloomError } from "../errors";

const VERSION_LINE = "age-encryption.org/v1";
const BECH32_ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const BECH32_GENERATOR = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];
/** The prefix "age" as BIP 173 feeds it to the checksum. */
const PREFIX_GROUPS = [3, 3, 3, 0, 1, 7, 5];
const KEY_BYTES = 32;

export interface AgeRecipient {
  readonly text: string;
  readonly bytes: Buffer;
  readonly key: KeyObject;
}

export function parseRecipient(text: string): AgeRecipient {
  const bytes = decodeRecipient(text);
  if (!bytes) throw refusal(text);
  const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "X25519", x: bytes.toString("base64url") } });
  try {
    // A point of low order would give a shared secret that everyone knows. OpenSSL refuses to derive it.
    agreeWith(key);
  } catch {
    throw refusal(text);
  }
  return { text, bytes, key };
}

/** What does not look like a recipient is never shown, as it may be the secret key or a part of it. */
function refusal(text: string): CertloomError {
  let cause = "one entry is not an X25519 recipient; SSH, plugin and post-quantum recipients are not supported";
  if (/^age1[a-z0-9]{1,70}$/.test(text)) cause = `"${text}" is mistyped, or is not an X25519 recipient`;
  if (/SECRET-KEY/i.test(text)) cause = "one entry is a secret key, which must stay out of the program";
  return new CertloomError("INVALID_OPTION", `${cause}. Use the line that age-keygen -y prints, starting with age1.`);
}

function decodeRecipient(text: string): Buffer | undefined {
  if (!new RegExp(`^age1[${BECH32_ALPHABET}]{58}$`).test(text)) return undefined;
  const groups = [...text.slice(4)].map((letter) => BECH32_ALPHABET.indexOf(letter));
  if (bech32Remainder([...PREFIX_GROUPS, ...groups]) !== 1) return undefined;
  // 52 groups of five bits hold the key and four bits of padding. The checksum follows.
  const bits = groups.slice(0, 52).reduce((all, group) => (all << 5n) | BigInt(group), 0n);
  if (bits % 16n !== 0n) return undefined;
  return Buffer.from((bits >> 4n).toString(16).padStart(2 * KEY_BYTES, "0"), "hex");
}

function bech32Remainder(groups: readonly number[]): number {
  return groups.reduce((remainder, group) => {
    const shifted = ((remainder & 0x1ffffff) << 5) ^ group;
    return BECH32_GENERATOR.reduce((sum, term, bit) => ((remainder >>> (25 + bit)) & 1 ? sum ^ term : sum), shifted);
  }, 1);
}

/** An armoured age file. `value` must fit one chunk of 64 KiB. */
export function ageEncrypt(value: Buffer, recipient: AgeRecipient): string {
  const fileKey = randomBytes(16);
  const { share, secret } = agreeWith(recipient.key);
  const wrapKey = derive(secret, Buffer.concat([share, recipient.bytes]), `${VERSION_LINE}/X25519`);
  const wrapped = chacha(wrapKey, Buffer.alloc(12), fileKey);
  const header = `${VERSION_LINE}\n-> X25519 ${unpadded(share)}\n${unpadded(wrapped)}\n---`;
  const mac = createHmac("sha256", derive(fileKey, "", "header")).update(header);

  const salt = randomBytes(16);
  const firstAndLastChunk = Buffer.alloc(12).fill(1, 11);
  const payload = chacha(derive(fileKey, salt, "payload"), firstAndLastChunk, value);
  const file = Buffer.concat([Buffer.from(`${header} ${unpadded(mac.digest())}\n`), salt, payload]);
  const lines = file.toString("base64").replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN AGE ENCRYPTED FILE-----\n${lines}-----END AGE ENCRYPTED FILE-----\n`;
}

function agreeWith(publicKey: KeyObject): { share: Buffer; secret: Buffer } {
  const ephemeral = generateKeyPairSync("x25519");
  return {
    share: ephemeral.publicKey.export({ type: "spki", format: "der" }).subarray(-KEY_BYTES),
    secret: diffieHellman({ privateKey: ephemeral.privateKey, publicKey }),
  };
}

function derive(secret: Buffer, salt: Buffer | string, purpose: string): Buffer {
  return Buffer.from(hkdfSync("sha256", secret, salt, purpose, KEY_BYTES));
}

function chacha(key: Buffer, nonce: Buffer, value: Buffer): Buffer {
  const cipher = createCipheriv("chacha20-poly1305", key, nonce, { authTagLength: 16 });
  return Buffer.concat([cipher.update(value), cipher.final(), cipher.getAuthTag()]);
}

function unpadded(bytes: Buffer): string {
  return bytes.toString("base64").replace(/=+$/, "");
}
