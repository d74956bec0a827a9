// The program of test/cluster/pulumi-commands.test.ts.
const k8s = require("@pulumi/kubernetes");
const { PeerAuthMesh, SelfSignedCA, WebhookTLS } = require("certloom/pulumi");

const { rotationId, clients, peers, note } = JSON.parse(process.env.PROGRAM_OPTIONS);
const namespace = "shop";

const ca = new SelfSignedCA("root", { namespace, rotationId, publishTo: clients.map((each) => ({ namespace: each })) });
const validating = [{ name: "unused.example.com" }];
new WebhookTLS("hook", { ca, namespace, service: "hook", validating });
new PeerAuthMesh("mesh", { namespace, peers, rotation: false });
new k8s.core.v1.ConfigMap("unrelated", { metadata: { namespace, name: `note-${note}` } });

exports.caBundle = ca.caBundle;
exports.signer = ca.signer;
