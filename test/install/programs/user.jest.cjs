/* global expect, test */
// A user's own unit tests, as the docs describe them.
process.env.CERTLOOM_STATE = "memory";

test("cdk8s", () => {
  const { Testing } = require("cdk8s");
  const { WebhookTLS } = require("certloom/cdk8s");
  const chart = Testing.chart();
  new WebhookTLS(chart, "hook", { namespace: "policy", service: "hook", rotation: { schedule: "@daily" } });
  const secrets = Testing.synth(chart).filter(({ kind }) => kind === "Secret");
  expect(secrets.map(({ metadata }) => metadata.name)).toEqual(["hook-ca", "hook-tls"]);
});

test("Pulumi", async () => {
  const pulumi = require("@pulumi/pulumi");
  const { WebhookTLS } = require("certloom/pulumi");
  await pulumi.runtime.setMocks({ newResource: ({ name, inputs }) => ({ id: name, state: inputs }), call: () => ({}) });
  const tls = new WebhookTLS("hook", { namespace: pulumi.output("policy"), service: "hook" });
  expect(await new Promise((resolve) => tls.caBundle.apply(resolve))).toMatch(/^-----BEGIN CERTIFICATE-----/);
}, 120_000);

test("the toolkit", () => {
  const { createLeaf, createRootCa, parseCredentials, formatPem } = require("certloom");
  const leaf = createLeaf({ issuer: createRootCa({ subject: { commonName: "Root" } }), dnsNames: ["a.example"] });
  expect(parseCredentials(formatPem([leaf.certificate, leaf.key])).key).toBe(leaf.key);
});
