import type { Chart } from "cdk8s";
import { ServingCert, WebhookTLS, type WebhookTLSProps } from "certloom/cdk8s";
import { expect, test } from "vitest";
import { expectCallersVerify, verifies } from "../manifest/callers";
import { shapes } from "../manifest/manifests";
import { declare, type KubeObject, project } from "./support";

const s = shapes();

function wired(
  objects: KubeObject[],
  props: Partial<WebhookTLSProps> = {},
  more?: (chart: Chart, hook: WebhookTLS) => unknown,
) {
  return project().synth((chart) => {
    const hook = new WebhookTLS(chart, "hook", { service: "api", ...props });
    for (const object of objects) declare(chart, object);
    more?.(chart, hook);
  });
}

test("pods that mount another TLS Secret get a warning that names both", () => {
  const secret = s.object("v1", "Secret", "from-chart", { type: "kubernetes.io/tls" });
  const objects = [secret, ...s.server("api", "from-chart")];
  expect(wired(objects).stderr).toMatch(/Deployment api.*from-chart.*hook-tls\. Set secretName/);
  expect(wired(objects, { secretName: "from-chart" }).stderr).not.toContain("mounts");
  expect(wired(s.server("api", "database-login")).stderr).not.toContain("mounts");
});

test("an entry that nearly calls the Service gets a warning, unless something does call it", () => {
  const near = s.webhook("prod-api");
  expect(wired([near]).stderr).toMatch(/calls the Service web\/prod-api, but this certificate is for web\/api/);
  expect(wired([shapes("other").webhook("api")]).stderr).toContain("calls the Service other/api");
  const served = wired([near], {}, (chart) => new WebhookTLS(chart, "prod", { service: "prod-api" }));
  for (const { stderr } of [wired([near, s.webhook("api")]), wired([s.webhook("rapid")]), served]) {
    expect(stderr).not.toContain("calls the Service");
  }
});

test("one certificate serves the callers of several Services", () => {
  const objects = ["api", "metrics"].flatMap((name) => [...s.server(name, "hook-tls"), s.webhook(name)]);
  expect(expectCallersVerify(wired(objects, { service: ["api", "metrics"] }).objects)).toBe(2);
  expect(() => expectCallersVerify(wired(objects).objects)).toThrow("web/metrics");
});

test("a URL gets the bundle if the certificate covers its host", () => {
  const hosts = ["api.web.svc.cluster.local", "a.hooks.example", "a.b.hooks.example"];
  const objects = hosts.map((host, index) =>
    s.webhook(`n${index}`, { clientConfig: { url: `https://${host}:8443/` } }),
  );
  const { find } = wired(objects, { dnsNames: ["*.hooks.example"] });
  const bundles = hosts.map((_, index) => find(objects[0].kind, `n${index}.web`).webhooks[0].clientConfig.caBundle);
  expect(hosts.map((host, index) => verifies(bundles[index], find("Secret", "hook-tls"), host))).toEqual([
    true,
    true,
    false,
  ]);
  expect(bundles[2]).toBeUndefined();
});

test("another writer of the Secret gets a warning that names ManifestTLS", () => {
  const props = { secretName: "hook-cert" };
  expect(wired([s.certificate("hook")], props).stderr).toMatch(
    /Certificate hook writes the Secret hook-cert too.*ManifestTLS/,
  );
  expect(wired(s.certgen(), props).stderr).toMatch(/Job create writes the Secret hook-cert too.*ManifestTLS/);
  const leaf = wired(
    s.certgen(),
    {},
    (chart, { ca }) => new ServingCert(chart, "leaf", { ca, service: "x", ...props }),
  );
  expect(leaf.stderr).toMatch(/ServingCert "shop\/leaf": Job create writes/);
  expect(wired([], { external: { certManager: {} } }).stderr).not.toContain("writes the Secret");
});
