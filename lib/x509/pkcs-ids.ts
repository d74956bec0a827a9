// The identifiers of PKCS#5 (RFC 8018), PKCS#7 (RFC 2315) and PKCS#12 (RFC 7292).

export const PKCS = {
  data: "1.2.840.113549.1.7.1",
  signedData: "1.2.840.113549.1.7.2",
  encryptedData: "1.2.840.113549.1.7.6",
  pbkdf2: "1.2.840.113549.1.5.12",
  pbes2: "1.2.840.113549.1.5.13",
  pbmac1: "1.2.840.113549.1.5.14",
  scrypt: "1.3.6.1.4.1.11591.4.11",
  hmacSha256: "1.2.840.113549.2.9",
  sha256: "2.16.840.1.101.3.4.2.1",
  aes256: "2.16.840.1.101.3.4.1.42",
  keyBag: "1.2.840.113549.1.12.10.1.1",
  shroudedKeyBag: "1.2.840.113549.1.12.10.1.2",
  certificateBag: "1.2.840.113549.1.12.10.1.3",
  nestedBags: "1.2.840.113549.1.12.10.1.6",
  x509Certificate: "1.2.840.113549.1.9.22.1",
  friendlyName: "1.2.840.113549.1.9.20",
  localKeyId: "1.2.840.113549.1.9.21",
  /** Java trusts a certificate in PKCS#12 only if it has this attribute. */
  javaTrusted: "2.16.840.1.113894.746875.1.1",
  /** Sun's key protection in JKS and in JCEKS. */
  jksKey: "1.3.6.1.4.1.42.2.17.1.1",
  jceksKey: "1.3.6.1.4.1.42.2.19.1",
} as const;
