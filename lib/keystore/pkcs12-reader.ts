// Reads PKCS#12 (RFC 7292, with the MAC of RFC 9579) into its bags, and the bags into entries as Java sees them.
import { createHmac } from "node:crypto";
import { issuersOf } from "../x509/arrange";
import { berToDer } from "../x509/ber";
import { type Certificate, decodeCertificate } from "../x509/certificate";
import {
  children,
  type Element,
  expect,
  readElement,
  readInteger,
  readOid,
  readText,
  unwrap,
} from "../x509/der-reader";
import { integer, Tag } from "../x509/der-writer";
import { bmpPassword, derivePkcs12 } from "../x509/key-derivation";
import { publicKeyOf } from "../x509/keys";
import {
  decrypt,
  deriveKey,
  hmacDigest,
  saltAndRounds,
  type Unlocking,
  unsupportedScheme,
  wrongPassword,
} from "../x509/password-encryption";
import { PKCS } from "../x509/pkcs-ids";
import { decodePrivateKey } from "../x509/private-key";
import type { OpenedKeystore, StoredEntry } from "./entry";
import { openingKey } from "./key-password";
import { decryptRc2 } from "./rc2";

const MAC_DIGESTS: Record<string, string> = {
  "1.2.840.113549.2.5": "md5",
  "1.3.14.3.2.26": "sha1",
  [PKCS.sha256]: "sha256",
  "2.16.840.1.101.3.4.2.2": "sha384",
  "2.16.840.1.101.3.4.2.3": "sha512",
  "2.16.840.1.101.3.4.2.4": "sha224",
};

interface Bag {
  readonly raw: Buffer;
  readonly alias?: string;
  readonly keyId?: string;
  readonly isTrusted: boolean;
  readonly key?: string;
  readonly certificate?: Certificate;
}

export function openPkcs12(bytes: Buffer, store: Unlocking, keyPassword?: string): OpenedKeystore {
  const [, content, mac] = children(parse(bytes));
  const [type, wrapped] = children(content);
  if (readOid(type) !== PKCS.data) throw unsupportedScheme("a public-key signature");
  const safes = expect(unwrap(wrapped, 0xa0), Tag.octetString).content;
  const verified = mac && verifyMac(mac, safes, store);
  const unlocking = { ...store, bmpPassword: verified?.password, decryptRc2 };
  const forKeys =
    keyPassword === undefined ? unlocking : { ...unlocking, password: keyPassword, bmpPassword: undefined };
  const bags = children(parse(safes))
    .flatMap((safe) => children(parse(openSafe(safe, unlocking))))
    .flatMap(flatten)
    .map((bag) => (verified ? openingKey(() => readBag(bag, forKeys)) : readBag(bag, forKeys)));
  return { format: "pkcs12", entries: toEntries(bags), rounds: verified?.rounds };
}

function parse(ber: Buffer): Element {
  return readElement(berToDer(ber));
}

function verifyMac(mac: Element, safes: Buffer, unlocking: Unlocking): { password?: Buffer; rounds?: number } {
  const { password = "", budget } = unlocking;
  const [digestInfo, salt = mac, count = readElement(integer(1))] = children(mac);
  const [algorithm, expected] = children(digestInfo);
  const [kind, parameters] = children(algorithm);
  const fits = (digest: string, key: Buffer): boolean =>
    createHmac(digest, key).update(safes).digest().equals(expect(expected, Tag.octetString).content);

  if (readOid(kind) === PKCS.pbmac1) {
    const [derivation, hmac] = children(parameters);
    const [, rounds, length] = children(children(derivation)[1]);
    const key = deriveKey(derivation, password, Math.min(readInteger(length), 64), budget);
    if (fits(hmacDigest(hmac), key)) return { rounds: readInteger(rounds) };
    throw wrongPassword("keystore");
  }
  const digest = MAC_DIGESTS[readOid(kind)];
  if (!digest) throw unsupportedScheme(readOid(kind));
  // Tools disagree on whether an empty password has a terminator.
  for (const candidate of password ? [bmpPassword(password)] : [bmpPassword(""), Buffer.alloc(0)]) {
    const from = { digest, password: candidate, ...saltAndRounds([salt, count], budget) };
    const key = derivePkcs12(from, "mac", createHmac(digest, "").digest().length);
    if (fits(digest, key)) return { password: candidate, rounds: from.rounds };
  }
  throw wrongPassword("keystore");
}

function openSafe(safe: Element, unlocking: Unlocking): Buffer {
  const [type, wrapped] = children(safe);
  const body = unwrap(wrapped, 0xa0);
  if (readOid(type) === PKCS.data) return expect(body, Tag.octetString).content;
  if (readOid(type) !== PKCS.encryptedData) throw unsupportedScheme("a recipient's public key");
  const [, algorithm, data] = children(children(body)[1]);
  const pieces = data?.tag === 0xa0 ? children(data, 0xa0) : [expect(data, 0x80)];
  return decrypt(algorithm, Buffer.concat(pieces.map(({ content }) => content)), unlocking, "keystore");
}

/** {@link berToDer} has already bounded the depth. */
function flatten(bag: Element): Element[] {
  const [type, value] = children(bag);
  return readOid(type) === PKCS.nestedBags ? children(unwrap(value, 0xa0)).flatMap(flatten) : [bag];
}

function readBag(bag: Element, unlocking: Unlocking): Bag {
  const [type, wrapped, attributeSet] = children(bag);
  const attributes = new Map<string, Element | undefined>();
  for (const attribute of attributeSet ? children(attributeSet, Tag.set) : []) {
    const [id, values] = children(attribute);
    attributes.set(readOid(id), children(values, Tag.set)[0]);
  }
  const name = attributes.get(PKCS.friendlyName);
  const described = {
    raw: bag.bytes,
    alias: name && readText(name),
    keyId: attributes.get(PKCS.localKeyId)?.content.toString("hex"),
    isTrusted: attributes.has(PKCS.javaTrusted),
  };
  const kind = readOid(type);
  const value = unwrap(wrapped, 0xa0);
  if (kind === PKCS.keyBag || kind === PKCS.shroudedKeyBag) {
    return { ...described, key: decodePrivateKey(value.bytes, unlocking) };
  }
  unlocking.budget.spendCertificate();
  if (kind !== PKCS.certificateBag || readOid(children(value)[0]) !== PKCS.x509Certificate) return described;
  return { ...described, certificate: decodeCertificate(unwrap(unwrap(children(value)[1], 0xa0)).bytes) };
}

function toEntries(bags: readonly Bag[]): StoredEntry[] {
  const pool = bags.flatMap(({ certificate }) => certificate ?? []);
  const inChains = new Set<string>();
  const entries: (Omit<StoredEntry, "alias"> & { alias?: string })[] = [];
  for (const { key, keyId, alias, raw } of bags) {
    if (!key) continue;
    const publicKey = publicKeyOf(key);
    const matching = bags.filter(({ certificate }) => certificate?.publicKey.equals(publicKey));
    const own = matching.find((bag) => bag.keyId === keyId) ?? matching[0];
    const certificates = own?.certificate ? chainFrom(own.certificate, pool) : [];
    for (const { fingerprint } of certificates) inChains.add(fingerprint);
    entries.push({ alias: alias ?? own?.alias, certificates, openKey: () => key, raw: own ? undefined : raw });
  }
  for (const { key, certificate, isTrusted, alias, raw } of bags) {
    if (key || (certificate && !isTrusted && inChains.has(certificate.fingerprint))) continue;
    // An untrusted certificate keeps its bag, or writing the keystore again would make Java trust it.
    entries.push({
      alias,
      certificates: certificate ? [certificate] : [],
      raw: certificate && isTrusted ? undefined : raw,
    });
  }
  const taken = new Set(entries.map(({ alias }) => alias));
  let counter = 0;
  const unusedNumber = (): string => {
    while (taken.has(String(++counter)));
    return String(counter);
  };
  return entries.map((entry) => ({ ...entry, alias: entry.alias || unusedNumber() }));
}

function chainFrom(certificate: Certificate, pool: readonly Certificate[]): Certificate[] {
  const { chain, root } = issuersOf(certificate, pool);
  return [certificate, ...chain, ...(root && root !== certificate ? [root] : [])];
}
