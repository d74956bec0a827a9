// RC2 protects the certificates in PKCS#12 from OpenSSL 1 and Java 8. Node no longer has it, and node-forge does.
import { createRequire } from "node:module";

interface Forge {
  util: { createBuffer(bytes: string): unknown };
  rc2: {
    createDecryptionCipher(
      key: string,
      bits: number,
    ): { start(iv: string): void; update(data: unknown): void; finish(): boolean; output: { getBytes(): string } };
  };
}

export function decryptRc2(key: Buffer, iv: Buffer, data: Buffer): Buffer | undefined {
  // Loaded here, and only the cipher, since few inputs need it.
  const load = createRequire(__filename);
  const rc2 = load("node-forge/lib/rc2") as Forge["rc2"];
  const util = load("node-forge/lib/util") as Forge["util"];
  const cipher = rc2.createDecryptionCipher(key.toString("latin1"), key.length * 8);
  cipher.start(iv.toString("latin1"));
  cipher.update(util.createBuffer(data.toString("latin1")));
  return cipher.finish() ? Buffer.from(cipher.output.getBytes(), "latin1") : undefined;
}
