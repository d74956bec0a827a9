// Replaces kube-webhook-certgen's Jobs: one makes a Secret, and one patches its CA into the callers.
import { isIP } from "node:net";
import { about, CertloomError } from "../errors";
import { type Fields, fieldsOf, textOf } from "../formats/json";
import { INJECTABLE } from "../kube/injection";
import type { Workload } from "../kube/wiring";
import { type CertgenCommand, isCertgen, readCertgen } from "./certgen-arguments";
import { type Manifest, syncWaveOf } from "./manifest";
import { dropRightsOf } from "./unused-rights";

interface Step extends CertgenCommand {
  readonly job: Fields;
  readonly secret: { readonly namespace: string; readonly name: string };
}

export function replaceCertgen(manifest: Manifest): void {
  const jobs = manifest.wiring.workloads.filter((workload) => isCertgenJob(manifest, workload));
  const steps = jobs.flatMap(({ object: job, containers }) => {
    const namespace = manifest.requireNamespace(job);
    return containers.map((container): Step => {
      const { verb, flags } = about(manifest.describe(job), () => readCertgen(container, namespace));
      const secret = { namespace: flags.get("namespace") || namespace, name: flags.get("secret-name") ?? "" };
      return { job, verb, flags, secret };
    });
  });
  for (const step of steps) if (step.verb === "create") replaceCreate(manifest, step);
  for (const step of steps) if (step.verb === "patch") replacePatch(manifest, step);
  for (const { object } of jobs) manifest.dropped.add(object);
  dropRightsOf(manifest, jobs);
}

function isCertgenJob(manifest: Manifest, { object, containers }: Workload): boolean {
  if (object.kind === "Job" && containers.some(isCertgen)) return true;
  if (containers.some((each) => isCertgen(each) || textOf(each.image)?.includes("kube-webhook-certgen"))) {
    manifest.notes.add(
      `${manifest.describe(object)} is left alone: certgen is replaced only as a Job with plain arguments.`,
    );
  }
  return false;
}

function listIn(flags: CertgenCommand["flags"], name: string): string[] {
  return (flags.get(name) ?? "").split(",").flatMap((item) => item.trim() || []);
}

function replaceCreate(manifest: Manifest, { job, flags, secret }: Step): void {
  const origin = manifest.describe(job);
  const hosts = listIn(flags, "host");
  const isTls = flags.get("secret-type") === "kubernetes.io/tls";
  const aliases = [
    [flags.get("ca-name") ?? "ca", "ca.crt"],
    [flags.get("cert-name") ?? (isTls ? "tls.crt" : "cert"), "tls.crt"],
    [flags.get("key-name") ?? (isTls ? "tls.key" : "key"), "tls.key"],
  ].filter(([alias, source]) => alias !== source);
  const placed = { ...secret, annotations: syncWaveOf(job) };
  const options = {
    ...placed,
    secretName: secret.name,
    dnsNames: hosts.filter((host) => !isIP(host)),
    ipAddresses: hosts.filter((host) => isIP(host)),
    keyType: "ecdsa-p256",
    keyEncoding: "traditional",
    keyAliases: Object.fromEntries(aliases) as Record<string, string>,
  } as const;
  manifest.addCertificate({ origin, ca: manifest.addCa(origin, placed), options }, { reloads: false });
}

function replacePatch(manifest: Manifest, { job, flags, secret }: Step): void {
  const certificate = manifest.certificateIn(secret);
  if (!certificate) {
    const message = `${manifest.describe(job)} reads the Secret ${secret.name}, which nothing in the manifest makes. Include what makes it.`;
    throw new CertloomError("TARGET_NOT_FOUND", message);
  }
  const failurePolicy = flags.get("patch-failure-policy");
  for (const caller of patchedBy(manifest, job, flags).flatMap((object) => manifest.callersIn(object))) {
    manifest.connect(caller, [certificate]);
    // Charts declare "Ignore", and leave it to the Job to close the webhook once it has its bundle.
    const { path, webhook } = caller.field;
    if (!webhook || !failurePolicy || failurePolicy === (webhook.failurePolicy ?? "Fail")) continue;
    manifest.edit(caller.object, { path: [...path.slice(0, -1), "failurePolicy"], value: failurePolicy });
  }
}

function patchedBy(manifest: Manifest, job: Fields, flags: CertgenCommand["flags"]): Fields[] {
  const named = (kinds: readonly string[], name: string): Fields[] => {
    const found = kinds.flatMap<Fields>((kind) => manifest.clusterScoped(kind, name) ?? []);
    if (found.length > 0 || kinds.length === 0) return found;
    const message = `${manifest.describe(job)} patches the ${kinds.join(" or ")} ${name}, which is not in the manifest. Include it (helm template --include-crds).`;
    throw new CertloomError("TARGET_NOT_FOUND", message);
  };
  const isOn = (flag: string): boolean => !/^(false|f|0)$/i.test(flags.get(flag) ?? "");
  const webhookKinds = [
    ...(isOn("patch-validating") ? [INJECTABLE.validatingWebhooks] : []),
    ...(isOn("patch-mutating") ? [INJECTABLE.mutatingWebhooks] : []),
  ];
  const groups = listIn(flags, "crd-api-groups");
  const crds = groups.length > 0 ? manifest.ofKind(INJECTABLE.crds) : [];
  return [
    ...listIn(flags, "webhook-name").flatMap((name) => named(webhookKinds, name)),
    ...listIn(flags, "apiservice-name").flatMap((name) => named([INJECTABLE.apiServices], name)),
    ...listIn(flags, "crds").flatMap((name) => named([INJECTABLE.crds], name)),
    ...crds.filter(({ spec }) => groups.includes(String(fieldsOf(spec).group))),
  ];
}
