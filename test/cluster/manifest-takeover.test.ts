// A chart leaves its own machinery while the API server keeps calling its webhook. The tests write what that
// machinery leaves in a cluster; cert-manager itself does not run.
import { createPrivateKey } from "node:crypto";
import fs from "node:fs";
import { createLeaf, createRootCa } from "certloom";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { certloom } from "../cli/command";
import { verifies } from "../manifest/callers";
import { shapes } from "../manifest/manifests";
import * as h from "../support/cluster";
import { createOpenCrd, sharedCluster } from "../support/pulumi-scenario";
import { certificatesIn, Installation } from "./installation";

const cluster = sharedCluster();
beforeAll(async () => {
  for (const kind of ["Certificate", "Issuer"]) await createOpenCrd(cluster, "cert-manager.io", kind);
});

type Start = "self-signed" | "ca-issuer" | "certgen";

async function running(namespace: string, start: Start) {
  const app = await Installation.create(cluster, namespace, "flux");
  const s = shapes(namespace);
  const clientConfig = { service: { namespace, name: "hook", port: app.port } };
  const [, deployment] = s.server("hook", "hook-tls");
  const certificate = s.certificate("hook", { secretName: "hook-tls", issuerRef: { name: start } });
  const asked = [certificate, s.injected("hook", "hook", { clientConfig })];
  const chart = {
    "self-signed": () => [s.issuer(start), ...asked],
    "ca-issuer": () => [s.issuer("self"), ...s.caIssuer(start), ...asked],
    certgen: () =>
      JSON.parse(
        JSON.stringify([s.webhook("hook", { clientConfig }), ...s.certgen()]).replaceAll("hook-cert", "hook-tls"),
      ),
  }[start]() as h.KubeObject[];
  await app.apply([deployment, ...chart]);

  const dnsNames = [`hook.${namespace}.svc`];
  const root = createRootCa({ subject: { commonName: start }, keyType: "rsa-2048", validFor: "90d" });
  const signed = createLeaf({ issuer: root, dnsNames });
  const pair =
    start === "self-signed" ? await selfSigned(dnsNames[0]) : { crt: signed.certificate.pem, key: signed.key };
  const bundle = start === "self-signed" ? pair.crt : root.certificate.pem;
  if (start === "certgen") {
    const stringData = { cert: pair.crt, key: pair.key, ca: bundle };
    await cluster.api.create(s.object("v1", "Secret", "hook-tls", { stringData }));
  } else {
    await writeAsCertManager(certificate, pair, bundle);
  }
  if (start === "ca-issuer") await writeAsCertManager(chart[1], { crt: bundle, key: root.key }, bundle);
  const patch = [{ op: "add", path: "/webhooks/0/clientConfig/caBundle", value: btoa(bundle) }];
  await cluster.api.patch(app.configuration, patch, { type: "json" });

  const names = start === "certgen" ? { certName: "cert", keyName: "key" } : {};
  const server = await h.startWebhook(cluster, {
    namespace,
    secretName: "hook-tls",
    service: "hook",
    port: app.port,
    ...names,
  });
  onTestFinished(() => server.stop());
  await app.works();

  // The wait is short, since the API server has the real time.
  const options = `${cluster.tempDir()}/options.json`;
  const render = async () => {
    fs.writeFileSync(options, JSON.stringify({ caOptions: { propagation: "2m" } }));
    const { stdout } = await certloom(["render", "--options", options], { stdin: h.toYaml(app.objects) });
    return h.parseManifests(stdout);
  };
  return { app, server, bundle, render };
}

/** As cert-manager's self-signed Issuer makes it: no CA, and an empty subject. */
async function selfSigned(host: string) {
  const args = "req -x509 -config /dev/null -newkey rsa:2048 -nodes -days 90 -subj / -keyout - -addext".split(" ");
  const more = [
    "-addext",
    "basicConstraints=critical,CA:FALSE",
    "-addext",
    "keyUsage=digitalSignature,keyEncipherment",
  ];
  const { stdout } = await h.run("openssl", [...args, `subjectAltName=critical,DNS:${host}`, ...more]);
  const [key, crt] = stdout.split(/(?=-----BEGIN CERTIFICATE)/);
  return { crt, key };
}

/** With `--enable-certificate-owner-ref`. */
async function writeAsCertManager(certificate: h.KubeObject, pair: { crt: string; key: string }, bundle: string) {
  const { apiVersion, kind, spec, metadata } = await cluster.api.get(certificate);
  const { name, namespace, uid } = metadata;
  const key = createPrivateKey(pair.key);
  const traditional = key.export({ type: key.asymmetricKeyType === "rsa" ? "pkcs1" : "sec1", format: "pem" });
  await cluster.api.create({
    apiVersion: "v1",
    kind: "Secret",
    type: "kubernetes.io/tls",
    metadata: {
      namespace,
      name: spec.secretName,
      annotations: { "cert-manager.io/certificate-name": name },
      ownerReferences: [{ apiVersion, kind, name, uid, controller: true, blockOwnerDeletion: true }],
    },
    stringData: { "tls.crt": pair.crt, "tls.key": traditional, "ca.crt": bundle },
  });
}

test.for<Start>(["self-signed", "ca-issuer", "certgen"])(
  "from %s, no request fails and pruning keeps the Secret",
  async (start) => {
    const { app, server, bundle, render } = await running(start, start);
    const secret = () => cluster.api.get(h.ref.secret(app.namespace, "hook-tls"));
    const [before, earlier, next] = [await secret(), app.objects, await render()];
    await app.withoutFailures(server, async (deliver) => {
      app.objects = [];
      await app.deploy(next);
      await h.fluxPrune(cluster, earlier, next);
      await deliver();
      await app.cron();
      await deliver();
      await app.cron(h.minutes(3));
    });
    const after = await secret();
    expect(after.metadata).toMatchObject({ uid: before.metadata.uid, ownerReferences: [{ kind: "Role" }] });
    expect(after.data["tls.crt"]).not.toBe(before.data["tls.crt"] ?? before.data.cert);
    expect(await app.injected()).toContain(bundle);
    const host = `hook.${app.namespace}.svc`;
    expect([verifies(btoa(await app.injected()), after, host), verifies(btoa(bundle), after, host)]).toEqual([
      true,
      false,
    ]);
    await app.expectIdle();
  },
);

test("a Secret that pruning deleted before the Job is made anew, and the pods' old leaf stays trusted", async () => {
  const { app, server, render } = await running("pruned-first", "self-signed");
  await app.withoutFailures(server, async () => {
    await app.apply(await render());
    // The garbage collector may not have discovered the new kind yet.
    await app.deleteSecrets("hook-tls");
    await app.deploy(app.objects);
    await app.cron();
  });
  expect(certificatesIn(await app.injected())).toHaveLength(2);
  await app.expectIdle();
});

test.for(["deployment", "cluster"] as const)(
  "the agent injects for a second Service and a URL, under %s issuance",
  async (issuance) => {
    const app = await Installation.create(cluster, `several-${issuance}`);
    const s = shapes(app.namespace);
    const url = (name: string, host: string) => s.webhook(name, { clientConfig: { url: `https://${host}/` } });
    const callers = [s.webhook("metrics"), url("url", "hook.example"), url("mixed", "other.example")];
    callers[2].webhooks.push({ ...s.webhook().webhooks[0], name: "second.example.com" });
    await h.apply(cluster, callers);
    const inject = { validatingWebhooks: callers.map(({ metadata }) => metadata.name) };
    await app.deploy(
      app.hook({ issuance, service: ["hook", "metrics"], dnsNames: ["hook.example"], validating: [], inject }),
    );
    const live = await Promise.all(callers.map((each) => cluster.api.get(each)));
    const entries = live.flatMap(({ webhooks }) => webhooks);
    const ours = btoa((await app.secret())["ca.crt"]);
    expect(entries.map(({ clientConfig }) => clientConfig.caBundle)).toEqual([ours, ours, undefined, ours]);
  },
);
