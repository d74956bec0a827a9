import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { expect, test } from "vitest";
import { usablePassword } from "../../lib/agent/issue/keystore-password";
import { leafContent } from "../../lib/kube/contents";
import { deploy, leafSpec, refusal } from "../plan/support";
import { scratch } from "../x509/fixtures";

function keytoolOpens(format: "pkcs12" | "jks", writtenWith: string, tried: string): boolean {
  const { state } = deploy({}, {}, undefined, Date.now()).leaf;
  const { data } = leafContent({ ...leafSpec(), keystores: { [format]: true, password: writtenWith } }, state);
  const file = scratch()("keystore");
  fs.writeFileSync(file, data[format === "jks" ? "keystore.jks" : "keystore.p12"]!, "base64");
  const { status, error } = spawnSync("keytool", ["-list", "-keystore", file, "-storepass", tried]);
  if (error) throw error;
  return status === 0;
}

test("PKCS#12 opens without the line end that echo leaves, and could not be opened if that were kept", () => {
  const { password, warning } = usablePassword("secret-1\n", { pkcs12: true }, "the Secret");
  expect(keytoolOpens("pkcs12", password, "secret-1")).toBe(true);
  expect(warning).toContain("open without it");
  expect(keytoolOpens("pkcs12", "secret-1\n", "secret-1\n")).toBe(false);
});

test("JKS alone keeps the line end, as a program that reads the Secret passes it too", () => {
  const { password, warning } = usablePassword("secret-1\n", { jks: true }, "the Secret");
  expect(keytoolOpens("jks", password, "secret-1\n")).toBe(true);
  expect(warning).toContain("open only with it");
});

test.for(["\n", "two\nlines\n", "pässword"])("the PKCS#12 password %j is refused with the cause", (stored) => {
  expect(refusal(() => usablePassword(stored, { pkcs12: true }, "the Secret"))).toContain("printable ASCII");
});
