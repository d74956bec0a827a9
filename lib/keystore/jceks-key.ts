// PBEWithMD5AndTripleDES, Sun's own scheme for the private keys in a JCEKS.
import { createCipheriv } from "node:crypto";
import { children, type Element, malformed } from "../x509/der-reader";
import { integer, octetString, oid, sequence } from "../x509/der-writer";
import { hash, hashRepeatedly } from "../x509/key-derivation";
import { decipher, saltAndRounds, type Unlocking } from "../x509/password-encryption";
import { PKCS } from "../x509/pkcs-ids";

/** keytool's default. */
const ROUNDS = 200_000;

export function openJceksKey(parameters: Element | undefined, data: Buffer, unlocking: Unlocking): Buffer {
  const { salt, rounds } = saltAndRounds(children(parameters), unlocking.budget);
  if (salt.length !== 8) throw malformed("a salt has the wrong length");
  const { key, iv } = derive(unlocking.password ?? "", salt, rounds);
  return decipher("des-ede3-cbc", key, iv, data, unlocking, "private key");
}

export function protectJceksKey(plain: Buffer, password: string): Buffer {
  const salt = hash("sha256", "certloom jceks", plain).subarray(0, 8);
  const { key, iv } = derive(password, salt, ROUNDS);
  const cipher = createCipheriv("des-ede3-cbc", key, iv);
  const algorithm = sequence(oid(PKCS.jceksKey), sequence(octetString(salt), integer(ROUNDS)));
  return sequence(algorithm, octetString(Buffer.concat([cipher.update(plain), cipher.final()])));
}

function derive(password: string, salt: Buffer, rounds: number): { key: Buffer; iv: Buffer } {
  const secret = Buffer.from(password, "latin1");
  const first = salt.subarray(0, 4);
  const second = salt.subarray(4);
  const halves = [first.equals(second) ? Buffer.from(first).reverse() : first, second].map((half) =>
    hashRepeatedly("md5", half, rounds, secret),
  );
  const derived = Buffer.concat(halves);
  return { key: derived.subarray(0, 24), iv: derived.subarray(24) };
}
