// 100 leaves or 100 plain Secrets, as the stack's name says, in the namespace of that name.
const k8s = require("@pulumi/kubernetes");
const pulumi = require("@pulumi/pulumi");

const namespace = pulumi.getStack();
const names = Array.from({ length: 100 }, (_, index) => `s${index}`);
if (namespace === "plain") {
  const data = { "tls.crt": btoa("c".repeat(700)), "tls.key": btoa("k".repeat(240)), "ca.crt": btoa("r".repeat(600)) };
  for (const name of names) new k8s.core.v1.Secret(name, { metadata: { namespace, name }, data });
} else {
  const { SelfSignedCA, ServingCert } = require("certloom/pulumi");
  const ca = new SelfSignedCA("root", { namespace });
  for (const service of names) new ServingCert(service, { ca, namespace, service });
}
