// The objects of a ServingCert or WebhookTLS.
import { canonicalJson } from "../../formats/json";
import type { CaSpec } from "../../options/ca";
import type { CertificateSpec } from "../../options/certificate";
import { labelName } from "../../options/naming";
import type { InjectOptions } from "../../options/webhook";
import { certificateForAgent, leafPolicy, type Registration, REGISTRATION_KEY, type SecretRef } from "../agent-config";
import { targetsOf } from "../injection";
import { qualifiedName, renewalName } from "../names";
import { ANNOTATION, type Body, kindOf, LABEL, metadataFor } from "../objects";
import { SECRET } from "./ca";
import { certManagerParts } from "./cert-manager";
import { issueJobParts, jobName, jobPart, type JobPlan } from "./jobs";
import { adapt, type AuthorityShape, type Part, part, type Shape } from "./part";
import {
  allow,
  allowEach,
  clusterOwnerParts,
  grantParts,
  ownerRules,
  RECORD_EVENTS,
  restartRules,
  verbsFor,
} from "./rights";
import { protectionParts, secretBody } from "./secrets";

export interface CertificateShape extends Shape {
  readonly external?: { readonly certManager?: { readonly issuerRef?: unknown } };
}

/** A leaf, and its CA where that has an agent. */
export interface Leaf<Spec extends CertificateSpec = CertificateSpec> {
  readonly certificate: Spec;
  readonly authority?: CaSpec;
}

type WatchedLeaf = Required<Leaf>;

export const leafSecret = part<Leaf>(SECRET, "Secret", ({ certificate, authority }) => {
  const watcher = authority?.rotation ? authority : undefined;
  const policy = watcher && { [ANNOTATION.policy]: canonicalJson(leafPolicy(certificate)) };
  return secretBody(certificate, certificate.secretName, "certificate", watcher, policy);
});

export function certificateParts(shape: CertificateShape, ca: AuthorityShape | undefined): Part<Leaf>[] {
  const { external } = shape;
  if (external) {
    return external.certManager ? adapt(certManagerParts(external.certManager), (leaf) => leaf.certificate) : [];
  }
  return [
    ...protectionParts<Leaf>(shape, "certificate", ({ certificate }) => [certificate, [certificate.secretName]]),
    ...(ca?.issuance === "cluster" ? [] : [leafSecret]),
    ...(ca && ca.rotation !== false ? adapt(watchedParts(shape, ca), (leaf: Leaf) => leaf as WatchedLeaf) : []),
  ];
}

function watchedParts(shape: CertificateShape, ca: AuthorityShape): Part<WatchedLeaf>[] {
  const byAgent = ca.issuance === "cluster";
  const issuing = ({ certificate, authority }: WatchedLeaf): JobPlan => ({
    component: certificate,
    authority,
    task: { kind: "issue", certificate: certificateForAgent(certificate) },
  });
  return [
    ...grantParts<WatchedLeaf>("renewal", ({ certificate, authority }) => {
      const name = renewalName(certificate);
      const password = certificate.keystores?.passwordSecret;
      const rules = [
        ...allow(verbsFor(ca.issuance), kindOf("Secret"), [certificate.secretName]),
        ...allow(["get"], kindOf("Secret"), password ? [password.name] : []),
        ...allow(["get"], kindOf("Role"), byAgent ? [name] : []),
        ...restartRules(certificate.restart),
        ...ownerRules(certificate.owner),
        RECORD_EVENTS,
      ];
      return { from: certificate, to: authority, namespace: certificate.namespace, name, rules };
    }),
    ...clusterOwnerParts<WatchedLeaf>(shape, "renewal", ({ certificate, authority }) => [certificate, authority]),
    part("registration", "ConfigMap", (leaf) =>
      registration(leaf, "registration", { job: byAgent ? jobName(issuing(leaf)) : undefined }),
    ),
    ...(byAgent ? issueJobParts(issuing) : []),
  ];
}

function secretOf({ namespace, secretName }: CertificateSpec): SecretRef {
  return { namespace, name: secretName };
}

function registration(
  { certificate, authority }: WatchedLeaf,
  suffix: string,
  more: Omit<Registration, "secret">,
): Body {
  const labels = { [LABEL.ca]: labelName(authority.name) };
  return {
    metadata: metadataFor(certificate, authority.namespace, qualifiedName(certificate, suffix), { labels }),
    data: { [REGISTRATION_KEY]: canonicalJson({ secret: secretOf(certificate), ...more }) },
  };
}

/** What the agent is to keep in step with a leaf. */
export interface Consumers extends WatchedLeaf {
  readonly inject: InjectOptions;
  /** Of the leaf that the deployment has issued. A new one makes a new Job. */
  readonly checksum?: string;
}

/** A Job that injects and restarts at install, which nothing waits for; and for injection, the CronJob's rights. */
export function consumerParts(id: string, injects: boolean): Part<Consumers>[] {
  const job = jobPart<Consumers>(`${id}-job`, ({ certificate, authority, inject, checksum }) => ({
    component: certificate,
    authority,
    task: { kind: "follow", secret: secretOf(certificate), inject, checksum },
  }));
  if (!injects) return [job];
  const rights = grantParts<Consumers>(
    id,
    ({ certificate, authority, inject }) => ({
      from: certificate,
      to: authority,
      name: qualifiedName(certificate, id),
      rules: allowEach(["get", "patch"], targetsOf(inject)),
    }),
    "ClusterRole",
  );
  return [
    ...rights,
    part(`${id}-registration`, "ConfigMap", (spec) => registration(spec, id, { inject: spec.inject })),
    job,
  ];
}
