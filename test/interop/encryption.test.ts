import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { YamlOutputType } from "cdk8s";
import { describe, expect, it } from "vitest";
import * as t from "../cdk8s/support";
import { engine } from "../support/cluster/checkout";
import { parseManifests, toYaml } from "../support/cluster/objects";
import { buildGo, fetchSops } from "./support/build";

const run = (command: string, args: string[], options: { input?: string; env?: NodeJS.ProcessEnv } = {}) =>
  execFileSync(command, args, { encoding: "utf8", stdio: "pipe", ...options });

describe("SOPS", () => {
  const sops = fetchSops();
  const identity = () => {
    const secret = run("age-keygen", []);
    return { secret, recipient: run("age-keygen", ["-y"], { input: secret }).trim() };
  };
  const [alice, bob, stranger] = [identity(), identity(), identity()];
  const app = t.everySecret({ sops: { age: [alice.recipient, bob.recipient] } });

  function setUp() {
    const project = t.project();
    const decrypt = (text: string, { secret } = alice, file = "secret.yaml") => {
      fs.writeFileSync(project.at(file), text);
      const env = { HOME: project.at(), SOPS_AGE_KEY: secret, SOPS_DISABLE_VERSION_CHECK: "1" };
      return parseManifests(run(sops, ["decrypt", project.at(file)], { env }))[0]!;
    };
    return { ...project, decrypt, plain: project.synth(t.everySecret(undefined)) };
  }

  it.each([YamlOutputType.FILE_PER_CHART, YamlOutputType.FOLDER_PER_CHART_FILE_PER_RESOURCE])(
    "decrypts each file as written to the plain Secret, for each recipient (output type %i)",
    (yamlOutputType) => {
      const { synth, decrypt, plain } = setUp();
      const files = Object.entries(synth(app, { app: { yamlOutputType } }).files).filter(([name]) =>
        /secret/i.test(name),
      );
      expect(files).toHaveLength(t.secretNames.length);
      for (const [, text] of files) {
        const secret = decrypt(text);
        expect(secret).toEqual(plain.find("Secret", secret.metadata.name));
        expect(decrypt(text, bob)).toEqual(secret);
      }
    },
  );

  it("refuses a stranger's key and a missing value, and accepts a later label", () => {
    const { synth, decrypt } = setUp();
    const secret = synth(app).find("Secret", "api-tls");
    expect(() => decrypt(toYaml([secret]), stranger)).toThrow(/no identity matched|Failed to get the data key/);
    const { "hmac.key": _removed, ...data } = secret.data;
    expect(() => decrypt(toYaml([{ ...secret, data }]))).toThrow(/MAC mismatch/);
    secret.metadata.labels.added = "later";
    expect(decrypt(toYaml([secret])).metadata.labels.added).toBe("later");
  });

  it("wraps the data key so that age itself opens it", () => {
    const { synth, at } = setUp();
    const { age } = synth(app).find("Secret", "root-ca").sops;
    const input = age.find(({ recipient }: t.KubeObject) => recipient === alice.recipient).enc;
    const open = ({ secret }: typeof alice) => {
      fs.writeFileSync(at("identity"), secret);
      return execFileSync("age", ["--decrypt", "--identity", at("identity")], { input, stdio: "pipe" });
    };
    expect(open(alice)).toHaveLength(32);
    expect(() => open(bob)).toThrow(/no identity matched/);
  });

  it("survives kustomize, after which Flux decrypts each object alone as JSON", async () => {
    const { synth, decrypt, plain, at } = setUp();
    const { files } = synth(app);
    for (const [name, text] of Object.entries(files)) fs.writeFileSync(at(name), text);
    const labels = [{ pairs: { "kustomize.toolkit.fluxcd.io/name": "shop" } }];
    fs.writeFileSync(at("kustomization.yaml"), toYaml([{ resources: Object.keys(files), labels }]));
    const secrets = parseManifests(run(await engine("kubectl"), ["kustomize", at()])).filter(({ sops }) => sops?.mac);
    expect(secrets.map(({ metadata }) => metadata.name).sort()).toEqual(t.secretNames);
    for (const secret of secrets) {
      const { metadata, data } = decrypt(JSON.stringify(secret), alice, "secret.json");
      expect(metadata.labels).toMatchObject(labels[0]!.pairs);
      expect(data).toEqual(plain.find("Secret", metadata.name).data);
    }
  });
});

describe("the Sealed Secrets controller's code", () => {
  const [controller, other] = [t.sealingPair("rsa-4096"), t.sealingPair()];

  it.each([
    { scope: "strict", renamed: false, moved: false },
    { scope: "namespace-wide", renamed: true, moved: false },
    { scope: "cluster-wide", renamed: true, moved: true },
  ] as const)("opens $scope Secrets where that scope allows, and nowhere else", ({ scope, renamed, moved }) => {
    const project = t.project();
    const unseal = (object: t.KubeObject, { key } = controller): t.KubeObject => {
      fs.writeFileSync(project.at("key"), key);
      return JSON.parse(run(buildGo("unseal"), [project.at("key")], { input: JSON.stringify(object) }));
    };
    const plain = project.synth(t.everySecret(undefined));
    const { find } = project.synth(t.everySecret({ sealedSecrets: { certificate: controller.certificate, scope } }));
    for (const name of t.secretNames) {
      const { metadata, type, data } = plain.find("Secret", name);
      const secret = unseal(find("SealedSecret", name));
      expect(secret).toMatchObject({ metadata, type });
      expect(secret.data).toEqual(data);
    }

    const sealed = find("SealedSecret", "slow-tls");
    for (const [change, opens] of [
      [{ name: "wrong" }, renamed],
      [{ namespace: "wrong" }, moved],
    ] as const) {
      const open = () => unseal({ ...sealed, metadata: { ...sealed.metadata, ...change } });
      if (opens) expect(open().data).toEqual(plain.find("Secret", "slow-tls").data);
      else expect(open).toThrow(/no key could decrypt/);
    }
    expect(() => unseal(sealed, other)).toThrow(/no key could decrypt/);
  });
});
