import fs from "node:fs";
import { Chart, YamlOutputType } from "cdk8s";
import { type EncryptionOptions, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { describe, expect, it } from "vitest";
import { StateFile } from "../../lib/store/state-file";
import { check } from "../cli/command";
import * as t from "./support";

const [first, second] = [t.sealingPair(), t.sealingPair()];
const sops = { sops: { age: [t.recipients[0]] } };
const sealed = { sealedSecrets: { certificate: first.certificate } };
const formats = [
  { format: "SOPS", kind: "Secret", encryption: sops, other: { sops: { age: t.recipients } } },
  {
    format: "Sealed Secrets",
    kind: "SealedSecret",
    encryption: sealed,
    other: { sealedSecrets: { certificate: second.certificate } },
  },
];
const hook =
  (encryption: EncryptionOptions | undefined, more = {}) =>
  (chart: Chart) =>
    new WebhookTLS(chart, "hook", { service: "hook", encryption, ...more });

describe.each(formats)("$format", ({ kind, encryption, other }) => {
  const changed = (before: { objects: t.KubeObject[] }, after: { objects: t.KubeObject[] }) =>
    after.objects
      .filter((object) => !before.objects.some((old) => JSON.stringify(old) === JSON.stringify(object)))
      .map((object) => `${object.kind} ${object.metadata.name}`)
      .sort();

  it("hides every key and password, in the output and in the state, and gives no warning", () => {
    const project = t.project();
    const plain = project.synth(t.everySecret(undefined));
    const encrypted = project.synth(t.everySecret(encryption), { context: {} });
    expect(t.namesOf(encrypted, kind)).toEqual(t.secretNames);
    expect(encrypted.stderr).not.toContain("plain Secrets");

    const secrets = plain.objects.filter((object) => object.kind === "Secret");
    const keyLines = secrets.flatMap((secret) => t.secretText(secret)["tls.key"]?.split("\n")[2] ?? []);
    const hmacKey = Buffer.from(plain.find("Secret", "api-tls").data["hmac.key"], "base64");
    for (const secret of [...keyLines, hmacKey, t.password, "PRIVATE KEY-----"]) {
      expect(t.leaks(plain.yaml, secret)).toBe(true);
      expect(t.leaks(encrypted.yaml + project.state(), secret)).toBe(false);
    }
    const { entries } = JSON.parse(project.state());
    const digests = Object.values<t.KubeObject>(entries).flatMap(({ ciphertexts }) =>
      Object.values<t.KubeObject>(ciphertexts),
    );
    expect(digests.map(({ digest }) => digest)).toEqual(t.secretNames.map(() => "(sealed)"));
  });

  it("writes the same bytes when idle, even under a new passphrase, and then changes only what was renewed", () => {
    const project = t.project();
    const before = project.synth(t.everySecret(encryption));
    const state = project.state();
    expect(project.synth(t.everySecret(encryption), { clockShift: t.days(1) }).files).toEqual(before.files);
    expect(project.state()).toBe(state);

    const renewed = project.synth(t.everySecret(encryption), { clockShift: t.days(340) });
    expect(changed(before, renewed)).toEqual([`${kind} api-tls`]);

    project.synth(() => new StateFile(project.stateFile).changePassphrase("another"));
    const env = { CERTLOOM_PASSPHRASE: "another", CERTLOOM_FROZEN: "1" };
    expect(project.synth(t.everySecret(encryption), { clockShift: t.days(341), env }).files).toEqual(renewed.files);
  });

  it("encrypts again for a new reader or a new keystore password, and reissues nothing", () => {
    const project = t.project();
    const plain = project.synth(t.everySecret(undefined));
    const state = project.state();
    const before = project.synth(t.everySecret(encryption));
    const frozen = () => project.synth(t.everySecret(other), { env: { CERTLOOM_FROZEN: "1" } });
    t.expectRefusal(frozen, "STATE_FROZEN", /encrypted Secrets are out of date/);

    const after = project.synth(t.everySecret(other));
    expect(changed(before, after)).toEqual(t.secretNames.map((name) => `${kind} ${name}`));
    const keystores = { pkcs12: true, jks: true, password: "another password" };
    expect(changed(after, project.synth(t.everySecret(other, { keystores })))).toEqual([`${kind} api-tls`]);

    expect(project.synth(t.everySecret(undefined)).yaml).toBe(plain.yaml);
    const withoutSeals = (text: string) => text.replace(/"sealed": ".*"/g, "");
    expect(withoutSeals(project.state())).toBe(withoutSeals(state));
  });

  it("leaves the dates readable for certloom check", async () => {
    const { yaml: stdin } = t.synthChart(t.everySecret(encryption));
    expect(await check(["-"], { stdin, at: new Date() })).toMatchObject({ status: 0, problems: [], warnings: [] });
    const late = await check(["-"], { stdin, at: new Date(Date.now() + t.days(400)) });
    expect(late.problems).toEqual(["EXPIRED"]);
  });

  it("puts the chart's and a placeholder's labels, and the guard against pruning, where they act", () => {
    const { find, objects } = t.synthChart((_, app) => {
      const chart = new Chart(app, "labelled", { namespace: "web", labels: { team: "a" } });
      hook(encryption, { deletionPolicy: "Retain" })(chart);
      t.declare(chart, { apiVersion: "v1", kind: "Secret", metadata: { name: "hook-tls", labels: { lent: "yes" } } });
    });
    expect(objects.filter(({ metadata }) => metadata.name === "hook-tls")).toHaveLength(1);
    const object = find(kind, "hook-tls");
    for (const metadata of [object.metadata, (object.spec?.template ?? object).metadata]) {
      expect(metadata.labels).toMatchObject({ team: "a", lent: "yes" });
      expect(metadata.annotations).toMatchObject({
        "kustomize.toolkit.fluxcd.io/prune": "disabled",
        "argocd.argoproj.io/sync-options": "Prune=false,Delete=false",
        "certloom/role": "certificate",
      });
    }
  });
});

describe("the files of SOPS Secrets", () => {
  it("are added beside the chart's, which keeps its name even if an object depends on the construct", () => {
    const { files } = t.synthChart((chart) => {
      t.declare(chart, { apiVersion: "v1", kind: "ConfigMap", metadata: { name: "a" } }).addDependency(
        hook(sops)(chart),
      );
    });
    expect(Object.keys(files)).toEqual([
      "shop-secret-web-hook-ca.k8s.yaml",
      "shop-secret-web-hook-tls.k8s.yaml",
      "shop.k8s.yaml",
    ]);
  });

  it("stay in the chart's folder where each object has a file", () => {
    const app = { yamlOutputType: YamlOutputType.FOLDER_PER_CHART_FILE_PER_RESOURCE };
    expect(Object.keys(t.synthChart(hook(sops), { app }).files)).toContain("shop/Secret.hook-tls.k8s.yaml");
  });

  it("differ where a namespace and a name run together alike", () => {
    const { files } = t.synthChart((chart) => {
      new SelfSignedCA(chart, "one", { namespace: "a-b", secretName: "c", encryption: sops });
      new SelfSignedCA(chart, "two", { namespace: "a", secretName: "b-c", encryption: sops });
    });
    expect(Object.keys(files)).toHaveLength(3);
  });
});

it("gives a SealedSecret the owner, since its controller would bring back a Secret that went alone", () => {
  const owner = { apiVersion: "apps/v1", kind: "Deployment", name: "web" };
  const { find } = t.synthChart(hook(sealed, { owner: { ...owner, uid: "1" } }));
  expect(find("SealedSecret", "hook-tls").metadata.ownerReferences).toEqual([{ ...owner, uid: "1" }]);
  t.expectRefusal(() => t.synthChart(hook(sealed, { owner })), "CONFLICTING_OPTIONS", /Set owner\.uid/);
});

describe("bad input is refused before anything is written", () => {
  const secretKey = `AGE-SECRET-KEY-1${"Q7".repeat(29)}`;
  const age = (...list: string[]) => ({ sops: { age: list } });
  it.each<[string, EncryptionOptions, RegExp, number?]>([
    [
      "a mistyped recipient",
      age(t.recipients[0].replace("xn28", "xn29")),
      /encryption\.sops\.age: "age1xn29.*mistyped/,
    ],
    ["a recipient of low order", age(`age1${"q".repeat(52)}5cu47z`), /not an X25519 recipient/],
    ["a secret key", age(secretKey), /is a secret key/],
    ["a whole key file", age(`# public key: ${t.recipients[0]}\n${secretKey}`), /is a secret key/],
    ["part of a secret key", age(secretKey.slice(15)), /not an X25519 recipient/],
    ["no recipient", age(), /a recipient in encryption\.sops\.age is required/],
    ["an ECDSA certificate", { sealedSecrets: { certificate: t.sealingPair("ecdsa-p256").certificate } }, /not RSA/],
    ["an expired certificate", sealed, /sealedSecrets\.certificate: it expired at .*kubeseal/, t.days(4000)],
    ["the controller's key", { sealedSecrets: { certificate: first.key } }, /no private key/],
    ["both formats", { ...sops, ...sealed }, /exactly one/],
  ])("%s", (_, encryption, cause, clockShift) => {
    const project = t.project();
    const synth = () => project.synth(hook(encryption), { clockShift });
    expect(synth).toThrow(cause);
    expect(synth).not.toThrow(/Q7Q7|PRIVATE KEY/);
    expect(fs.readdirSync(project.at())).toEqual([]);
  });

  it("a label that SOPS would take for ciphertext", () => {
    const project = t.project();
    t.expectRefusal(
      () => project.synth(hook(sops, { labels: { data: "x" } })),
      "CONFLICTING_OPTIONS",
      /"data".*Rename/,
    );
    expect(fs.existsSync(project.stateFile)).toBe(false);
  });
});

it("writes no Secret, key or state under cluster issuance or with an external issuer", () => {
  const project = t.project();
  const { yaml, objects, stderr } = project.synth(
    (chart) => {
      const keystores = { pkcs12: true, passwordSecret: { name: "password" } };
      const ca = new SelfSignedCA(chart, "root", { issuance: "cluster" });
      new ServingCert(chart, "own", { ca, service: "own", hmacKey: true, keystores });
      new ServingCert(chart, "managed", { external: { certManager: {} }, service: "managed", keystores });
    },
    { context: {} },
  );
  expect(objects.filter(({ kind }) => kind === "Secret")).toEqual([]);
  const manifests = JSON.stringify(objects.filter(({ metadata }) => !metadata.name.endsWith("-script")));
  expect(t.leaks(manifests, "PRIVATE KEY-----")).toBe(false);
  expect(yaml).not.toMatch(/PRIVATE KEY-----\s+[A-Za-z0-9+/]{40}/);
  expect([stderr, fs.existsSync(project.stateFile)]).toEqual(["", false]);
});
