// Someone else's objects, and the changes to them that have been decided so far.
import { CertloomError } from "../errors";
import { type Fields, fieldsAt, fieldsOf, textOf } from "../formats/json";
import { Multimap } from "../formats/multimap";
import { coversHost } from "../kube/injection";
import { agentName, type Named, renewalName } from "../kube/names";
import type { Target } from "../kube/statement";
import { type Caller, type NamespacedName, Wiring } from "../kube/wiring";
import type { Workload } from "../options/common";
import { type ManifestSpec, withoutUnset } from "../options/manifest";
import { impliedNamespace } from "./namespace";
import type { Edit, PlannedCa, PlannedCertificate } from "./replacement";

const CLUSTER_SCOPED = /^(Cluster|CustomResourceDefinition$|APIService$|Namespace$)|WebhookConfiguration$/;
const ROLLING_KINDS = ["Deployment", "StatefulSet", "DaemonSet"];
const SYNC_WAVE = "argocd.argoproj.io/sync-wave";

export interface ManifestContext extends ManifestSpec {
  readonly issuance: unknown;
}

export function nameOf(object: Fields): string {
  return textOf(fieldsOf(object.metadata).name) ?? "";
}

export function annotationsOf(object: Fields): Fields {
  return fieldsAt(object, "metadata", "annotations");
}

/** What has Argo CD deploy our objects as early as the one that they replace. */
export function syncWaveOf(object: Fields): Record<string, string> | undefined {
  const wave = textOf(annotationsOf(object)[SYNC_WAVE]);
  return wave === undefined ? undefined : { [SYNC_WAVE]: wave };
}

export class Manifest {
  readonly namespace: string | undefined;
  readonly wiring: Wiring;
  readonly cas: PlannedCa[] = [];
  readonly certificates: PlannedCertificate[] = [];
  readonly dropped = new Set<Fields>();
  readonly edits = new Map<Fields, Edit[]>();
  readonly notes = new Set<string>();
  readonly #byKind = new Multimap<Fields>();
  readonly #callers = new Map<Fields, Caller[]>();
  readonly #bySecret = new Map<string, PlannedCertificate>();
  readonly #names = new Set<string>();

  constructor(
    readonly objects: readonly Fields[],
    readonly context: ManifestContext,
  ) {
    this.namespace = context.namespace ?? impliedNamespace(objects);
    this.wiring = new Wiring(objects, { namespace: this.namespace });
    for (const object of objects) {
      this.#byKind.add([textOf(object.kind)], object);
      this.#byKind.add([textOf(object.kind), nameOf(object)], object);
    }
    for (const caller of this.wiring.callers) {
      this.#callers.set(caller.object, [...this.callersIn(caller.object), caller]);
    }
  }

  ofKind(...kinds: string[]): Fields[] {
    return kinds.flatMap((kind) => this.#byKind.get([kind]));
  }

  /** Whichever namespace a tool has stamped on it. */
  clusterScoped(kind: string, name: string): Fields | undefined {
    return this.#byKind.get([kind, name]).at(-1);
  }

  callersIn(object: Fields): readonly Caller[] {
    return this.#callers.get(object) ?? [];
  }

  /** Undefined where neither the object nor the manifest says. */
  namespaceOf(object: Fields): string | undefined {
    return textOf(fieldsOf(object.metadata).namespace) || this.namespace;
  }

  requireNamespace(object: Fields): string {
    const namespace = this.namespaceOf(object);
    if (namespace) return namespace;
    const message = `${this.describe(object)} names no namespace, and the manifest does not imply one. Set namespace (--namespace).`;
    throw new CertloomError("MISSING_OPTION", message);
  }

  describe(object: Fields): string {
    const kind = String(object.kind);
    const namespace = CLUSTER_SCOPED.test(kind) ? undefined : this.namespaceOf(object);
    return `${kind} ${namespace ? `${namespace}/` : ""}${nameOf(object)}`;
  }

  edit(object: Fields, edit: Edit): void {
    const edits = this.edits.get(object) ?? [];
    if (!edits.some(({ path }) => path.join("\0") === edit.path.join("\0"))) edits.push(edit);
    this.edits.set(object, edits);
  }

  /** Undefined where the user has given a CA for all certificates. */
  addCa(origin: string, options: PlannedCa["options"]): PlannedCa | undefined {
    if (!this.context.caOptions) return undefined;
    const name = this.#freeName(agentName, options);
    const usual = { namespace: options.namespace, name: `${name}-ca` };
    const isTaken =
      this.wiring.find("Secret", usual) ||
      this.wiring.writersOf(usual).length + this.wiring.workloadsUsing(usual).length > 0 ||
      options.from?.secretName === usual.name;
    const secretName = options.secretName ?? (isTaken ? `${name}-certloom-ca` : undefined);
    const ca = { origin, options: withoutUnset({ ...options, name, secretName }) };
    this.cas.push(ca);
    return ca;
  }

  /** `reloads` says whether its server was written for a certificate that changes. */
  addCertificate(
    { origin, ca, options }: Pick<PlannedCertificate, "origin" | "ca" | "options">,
    { reloads }: { reloads: boolean },
  ): PlannedCertificate {
    const secret = { namespace: options.namespace, name: options.secretName };
    const earlier = this.certificateIn(secret);
    if (earlier) {
      const message = `${earlier.origin} and ${origin} both write the Secret ${secret.namespace}/${secret.name}. Turn one of them off.`;
      throw new CertloomError("DUPLICATE_OBJECT", message);
    }
    const restart = (this.context.restart ?? !reloads) ? this.#workloadsToRoll(secret) : undefined;
    const certificate: PlannedCertificate = {
      origin,
      ca,
      options: withoutUnset({ ...options, name: this.#freeName(renewalName, options), restart }),
      calledAs: new Set(),
      targets: new Map(),
    };
    this.certificates.push(certificate);
    this.#bySecret.set(`${secret.namespace}/${secret.name}`, certificate);
    return certificate;
  }

  certificateIn({ namespace, name }: NamespacedName): PlannedCertificate | undefined {
    return this.#bySecret.get(`${namespace}/${name}`);
  }

  /** Gives a caller the bundle of the first candidate that can answer it. */
  connect({ object, field, host }: Caller, candidates: readonly PlannedCertificate[]): void {
    // An APIService without a Service is served by the API server itself.
    if (host === undefined) return;
    const certificate = candidates.find(({ options: { dnsNames = [], ipAddresses = [] } }) =>
      coversHost([...dnsNames, ...ipAddresses], host),
    );
    if (!certificate) {
      const sources =
        [...new Set(candidates.map(({ origin }) => origin))].join(" or ") || "any certificate of that issuer";
      const message = `${this.describe(object)} calls ${host}, which is not a name of ${sources}. Correct the name, or render the chart for the namespace that it is deployed to.`;
      throw new CertloomError("TARGET_NOT_FOUND", message);
    }
    certificate.calledAs.add(host);
    certificate.targets.set(object, { kind: object.kind as Target["kind"], name: nameOf(object) });
    // An apply would put them back over the real bundle.
    for (const name of ["caBundle", "insecureSkipTLSVerify"] as const) {
      if (field[name] !== undefined) this.edit(object, { path: [...field.path, name] });
    }
  }

  /** `roleName` gives the name of the component's Role, which no other may have. */
  #freeName(roleName: (component: Named) => string, { namespace, name }: Named): string {
    for (let number = 1; ; number++) {
      const free = number === 1 ? name : `${name}-${number}`;
      const role = { namespace, name: roleName({ namespace, name: free }) };
      if (this.#names.has(`${namespace}/${role.name}`) || this.wiring.find("Role", role)) continue;
      this.#names.add(`${namespace}/${role.name}`);
      return free;
    }
  }

  #workloadsToRoll(secret: NamespacedName): Workload[] {
    return this.wiring.workloadsUsing(secret).flatMap(({ object }) => {
      const kind = String(object.kind);
      if (ROLLING_KINDS.includes(kind) && textOf(object.apiVersion)?.startsWith("apps/")) {
        return { kind: kind as Workload["kind"], name: nameOf(object) };
      }
      if (!/Job$/.test(kind)) {
        this.notes.add(
          `${this.describe(object)} uses the Secret ${secret.name}, but cannot be rolled. Restart it after each renewal, unless it reloads its files.`,
        );
      }
      return [];
    });
  }
}
