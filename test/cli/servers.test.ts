// A server's certificate must suit its caller.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { describe, expect, it } from "vitest";
import { toBase64 } from "../../lib/kube/objects";
import { scratch } from "../x509/fixtures";
import { check } from "./command";
import { bystander, HOST, issue, root, stranger, tlsSecret, webhook, workload, yaml } from "./webhook";

const judge = (...objects: object[]) => check([], { stdin: yaml([bystander, ...objects]), at: new Date() });
const bundle = toBase64(root.certificate.pem);
const pods = workload(["hook-tls"]);

it("judges what openssl req -x509 makes as a server, though it is a CA", async () => {
  const keyFile = scratch()("key");
  const flags = `req -x509 -newkey ed25519 -noenc -days 365 -subj /CN=hook -addext subjectAltName=DNS:${HOST} -keyout`;
  const cert = execFileSync("openssl", [...flags.split(" "), keyFile], { encoding: "utf8", stdio: "pipe" });
  const served = tlsSecret("hook-tls", { cert, key: fs.readFileSync(keyFile, "utf8") });
  expect(await judge(served, webhook(toBase64(cert)))).toMatchObject({ status: 0, sound: true });
  expect((await judge(served, webhook(bundle))).problems).toEqual(["UNTRUSTED_CHAIN"]);
  expect((await judge(served, webhook(undefined))).problems).toEqual(["BUNDLE_MISSING"]);
});

describe("a certificate that is not valid for the Service", () => {
  const another = tlsSecret("hook-tls", issue({ dnsNames: ["other.policy.svc"] }));

  it("is a problem where the Service's pods mount it, and else a warning", async () => {
    expect(await judge(another, ...pods, webhook(bundle))).toMatchObject({ status: 1, problems: ["WRONG_NAME"] });
    expect(await judge(another, webhook(bundle))).toMatchObject({ status: 0, sound: false, warnings: ["WRONG_NAME"] });
  });

  it("is a problem though a Secret that the pods do not mount has the right name", async () => {
    const unused = tlsSecret("unused", issue());
    expect((await judge(another, unused, ...pods, webhook(bundle))).problems).toEqual(["WRONG_NAME"]);
  });

  it("is a problem where only its common name is the Service's", async () => {
    const pair = issue({ dnsNames: [], uris: ["spiffe://a/b"], subject: { commonName: HOST } });
    expect((await judge(tlsSecret("any", pair), webhook(bundle))).problems).toEqual(["WRONG_NAME"]);
  });

  it("is a problem after the objects were moved to another namespace", async () => {
    const moved = [tlsSecret("hook-tls", issue(), "prod"), webhook(bundle, { name: "hook", namespace: "prod" })];
    expect((await judge(...moved)).problems).toEqual(["WRONG_NAME"]);
  });

  it("is the one that is named, of several in the same pods", async () => {
    const moved = tlsSecret("moved", issue({ dnsNames: ["hook.staging.svc"] }));
    const { items } = await judge(another, moved, ...workload(["hook-tls", "moved"]), webhook(bundle));
    expect(items.at(-1)?.findings[0].message).toMatch(/but Secret policy\/moved is valid for hook\.staging/);
  });

  it("is no problem beside the right one in the same pods", async () => {
    const both = [another, tlsSecret("right", issue()), ...workload(["hook-tls", "right"])];
    expect(await judge(...both, webhook(bundle))).toMatchObject({ status: 0, sound: true });
  });
});

it("finds a certificate for clients alone", async () => {
  const served = tlsSecret("hook-tls", issue({ usages: ["client"] }));
  expect((await judge(served, webhook(bundle))).problems).toEqual(["WRONG_USAGE"]);
});

it("judges the bundle by the Secret that the pods mount, and not by a namesake of another CA", async () => {
  const [mounted, namesake] = [tlsSecret("hook-tls", issue()), tlsSecret("old", issue({ issuer: stranger }))];
  expect(await judge(mounted, namesake, ...pods, webhook(bundle))).toMatchObject({ status: 0, sound: true });
  const trustingNamesake = webhook(toBase64(stranger.certificate.pem));
  expect((await judge(mounted, namesake, ...pods, trustingNamesake)).problems).toEqual(["UNTRUSTED_CHAIN"]);
});

it("passes over a namesake in another namespace, unless it is the only one", async () => {
  const elsewhere = tlsSecret("hook-tls", issue({ issuer: stranger }), "staging");
  expect(await judge(elsewhere, tlsSecret("hook-tls", issue()), webhook(bundle))).toMatchObject({ sound: true });
  expect(await judge(elsewhere, webhook(bundle))).toMatchObject({ status: 1, warnings: ["NOT_MOUNTED"] });
});

it("warns where the pods mount another Secret than the one with the Service's name", async () => {
  const objects = [tlsSecret("hook-tls", issue()), ...workload(["tls-from-chart"]), webhook(bundle)];
  expect(await judge(...objects)).toMatchObject({ status: 0, sound: false, warnings: ["NOT_MOUNTED"] });
});
