import { createPrivateKey } from "node:crypto";
import { expect, test } from "vitest";
import { describeKey, generateKey, provesPossession, publicKeyOf } from "../../lib/x509/keys";

/** One scalar in 256 starts with a zero byte, which a careless encoding would drop. */
function keyWithLeadingZero(keyType) {
  for (;;) {
    const key = generateKey(keyType);
    if (Buffer.from(createPrivateKey(key).export({ format: "jwk" }).d, "base64url")[0] === 0) return key;
  }
}

test.for(["ecdsa-p256", "ecdsa-p384", "ecdsa-p521"])("a key of type %s is encoded as OpenSSL encodes it", (keyType) => {
  const keys = [generateKey(keyType), keyWithLeadingZero(keyType)];
  for (const key of keys) {
    expect(createPrivateKey(key).export({ type: "pkcs8", format: "pem" })).toBe(key);
    expect(describeKey(publicKeyOf(key))).toBe(keyType);
  }
  const certificate = { publicKey: publicKeyOf(keys[1]) };
  expect(keys.map((key) => provesPossession(certificate, key))).toEqual([false, true]);
});
