// What the planner makes for a CA, a webhook's certificate and a mesh, so that the command is tested on the real thing.
import { caContent, caFacts, type Content, leafContent, leafFacts, meshContents } from "../../lib/kube/contents";
import { MANAGED_BY, toBase64 } from "../../lib/kube/objects";
import { planCa } from "../../lib/plan/ca";
import { planLeaf } from "../../lib/plan/leaf";
import { planMesh } from "../../lib/plan/mesh";
import { resolveCa } from "../../lib/options/ca";
import { resolveCertificate } from "../../lib/options/certificate";
import { resolveMesh } from "../../lib/options/mesh";
import type { CaState } from "../../lib/plan/state";
import { signerOf } from "../../lib/plan/trust";
import type { Entry } from "../../lib/store/state-format";
import { now } from "../x509/fixtures";

const context = (id: string) => ({ id, namespace: "policy", levels: [] });

export function object(kind: string, name: string, { annotations, ...data }: Content) {
  return { apiVersion: "v1", kind, metadata: { name, namespace: "policy", labels: MANAGED_BY, annotations }, ...data };
}

export function deployCa(options: object = {}, previous?: CaState, at = now) {
  const spec = resolveCa(options, context("hook"));
  const { state } = planCa(spec, previous, +at);
  return { spec, state, bundle: signerOf(state).bundle, secret: object("Secret", "hook-ca", caContent(spec, state)) };
}

export function deployLeaf(ca: { state: CaState }, options: object = {}, at = now) {
  const spec = resolveCertificate({ service: "hook", ...options }, context("hook"));
  const { state } = planLeaf(spec, undefined, signerOf(ca.state), +at);
  return {
    spec,
    state,
    secret: { ...object("Secret", "hook-tls", leafContent(spec, state)), type: "kubernetes.io/tls" },
  };
}

export function deployMesh() {
  const spec = resolveMesh({ peers: ["a", "b"] }, context("mesh"));
  const { state } = planMesh(spec, undefined, +now);
  const { facts, pins, peers, successors } = meshContents(spec, state);
  const secrets = peers.map(({ name, secret }) => object("Secret", `mesh-${name}-tls`, secret));
  return {
    state,
    facts,
    secrets,
    pins: object("ConfigMap", "mesh-peers", pins),
    successors: object("Secret", "mesh-successors", successors),
  };
}

/** One object of each kind that has a caBundle. */
export function trusting(bundle: string | undefined) {
  const clientConfig = { service: { name: "hook", namespace: "policy" }, caBundle: bundle && toBase64(bundle) };
  const metadata = { name: "hook" };
  return [
    { kind: "ValidatingWebhookConfiguration", metadata, webhooks: [{ name: "a.example.org", clientConfig }] },
    { kind: "MutatingWebhookConfiguration", metadata, webhooks: [{ name: "b.example.org", clientConfig }] },
    {
      kind: "CustomResourceDefinition",
      metadata,
      spec: { conversion: { strategy: "Webhook", webhook: { clientConfig } } },
    },
    { kind: "APIService", metadata, spec: clientConfig },
  ];
}

export function stateEntries(): Record<string, Entry> {
  const [ca, old, mesh] = [deployCa(), deployCa({ validFor: "30d" }), deployMesh()];
  const leaf = deployLeaf(ca);
  const entry = (
    kind: Entry["kind"],
    name: string,
    state: unknown,
    { notAfter, renewAt }: Pick<Entry, "notAfter" | "renewAt">,
  ) => ({ kind, secret: `policy/${name}`, notAfter, renewAt, state });
  return {
    "app/ca": entry("ca", "hook-ca", ca.state, caFacts(ca.spec, ca.state)),
    "app/leaf": entry("certificate", "hook-tls", leaf.state, leafFacts(leaf.spec, leaf.state)),
    "app/mesh": entry("mesh", "mesh-successors", mesh.state, mesh.facts),
    "app/old": entry("ca", "old-ca", old.state, caFacts(old.spec, old.state)),
  };
}
