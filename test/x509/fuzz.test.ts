import fc from "fast-check";
import { describe, it } from "vitest";
import { createLeaf, createRootCa, formatPem, parseCredentials, parseKeystore, verifyChain } from "../../lib/toolkit";
import { ByteCursor } from "../../lib/keystore/byte-cursor";
import { decodeCertificate } from "../../lib/x509/certificate";
import { forbiddenName, permitsAllOf } from "../../lib/x509/constraints";
import { children, readElement } from "../../lib/x509/der-reader";
import { sequence } from "../../lib/x509/der-writer";
import { parseDuration } from "../../lib/formats/duration";
import { skipSealedObject } from "../../lib/keystore/java-object";
import { integrityDigest } from "../../lib/keystore/jks-writer";
import { pkcs8Of } from "../../lib/x509/keys";
import { NORMALIZERS } from "../../lib/x509/names";
import { bytes, certificate, key, now, PASSWORD, text } from "./fixtures";
import { expectOnlyOurErrors, mutated } from "./mutations";

const password = PASSWORD;

describe("damaged input gives our error or none", () => {
  it.each([
    ["leaf.der", 500],
    ["leaf.text.pem", 200],
    ["leaf.sec1.der", 300],
    ["leaf.explicit.key", 150],
    ["rsa.pkcs1.der", 60],
    ["leaf.encrypted-aes.der", 150],
    ["leaf.encrypted-scrypt.key", 10],
    ["leaf.encrypted-header-3des.key", 200],
    ["chain.ber.p7b", 100],
    ["go-passwordless.p12", 200],
    ["go-pbmac1.p12", 60],
    ["openssl-no-mac.p12", 100],
  ])("%s", (name, runs) => {
    expectOnlyOurErrors(mutated(bytes(name)), runs, (input) => {
      formatPem(parseCredentials(input, { password }).certificates, { comments: true });
    });
  });

  it("an Ed25519 key", () => expectOnlyOurErrors(mutated(pkcs8Of(key("ed25519"))), 200, parseCredentials));

  it("old PKCS#12 encryption, with no MAC to stop at", () => {
    const [version, content] = children(readElement(bytes("openssl-rc2.p12")));
    expectOnlyOurErrors(mutated(sequence(version?.bytes, content?.bytes)), 30, (input) =>
      parseKeystore(input, { password }),
    );
  });

  it("JKS, with its digest put right", () => {
    expectOnlyOurErrors(mutated(bytes("keytool.jks").subarray(0, -20)), 300, (body) =>
      parseKeystore(Buffer.concat([body, integrityDigest(body, password)]), { password }),
    );
  });

  it("JCEKS, and the Java object in it", () => {
    const store = bytes("keytool.jceks");
    expectOnlyOurErrors(mutated(store), 200, (input) => parseKeystore(input, { password: "wrong" }));
    const start = store.indexOf("aced0005", 0, "hex");
    expectOnlyOurErrors(mutated(store.subarray(start, start + 500)), 1000, (input) =>
      skipSealedObject(new ByteCursor(input)),
    );
  });

  it("a CA with name constraints, as an issuer and as a root", () => {
    const ca = createRootCa({
      subject: { commonName: "CA" },
      permittedDnsDomains: ["example.org"],
      key: key("root"),
      now,
    });
    const leaf = createLeaf({ issuer: ca, dnsNames: ["example.org"], now }).certificate;
    expectOnlyOurErrors(mutated(ca.certificate.der), 200, (input) => {
      const damaged = decodeCertificate(input);
      forbiddenName(damaged, certificate("leaf"));
      permitsAllOf(damaged, ca.certificate);
      verifyChain(leaf, { roots: [damaged], now });
    });
  });

  it("PEM put together from pieces", () => {
    const pieces = [...text("leaf.encrypted-header-aes.key").split("\n"), ...text("leaf.crt").split(/(?=-----END)/)];
    const inputs = fc.array(fc.constantFrom(...pieces, "\n", "\r", "\\n", "#", "-----", "\0", "=", "\ufeff"));
    expectOnlyOurErrors(inputs, 500, (parts) => parseCredentials(parts.join(""), { password }));
  });

  it.each(Object.entries({ ...NORMALIZERS, durations: parseDuration }))("%s", (_, parse) => {
    const nearly = fc.oneof(fc.domain(), fc.ipV6(), fc.emailAddress(), fc.constantFrom("spiffe://a/b", "1h30m"));
    const inputs = fc.tuple(nearly, fc.nat(20), fc.string({ unit: "binary", maxLength: 2 }));
    expectOnlyOurErrors(inputs, 200, ([base, at, extra]) => parse(base.slice(0, at) + extra + base.slice(at)));
  });
});
