// Follows a caller to its Service, the Service to its pods, and the pods to their Secrets, and back again.
// Everything is indexed once, so a question costs what its answer holds and not what the manifest does.
import { type Fields, fieldsAt, fieldsOf, textOf } from "../formats/json";
import { Multimap } from "../formats/multimap";
import { type BundleField, bundleFields, hostOf, serviceHost, type ServiceRef } from "./injection";
import { flagOf, type PodTemplate, podTemplateOf, type SecretUse } from "./workloads";

/** A Service, a Secret or any other object in a namespace. */
export interface NamespacedName {
  readonly namespace?: string;
  readonly name: string;
}

/** Anything that has pods. */
export interface Workload extends PodTemplate {
  /** As it was given. */
  readonly object: Fields;
  readonly namespace?: string;
}

/** One entry of a webhook configuration, a CRD's conversion, or an APIService. */
export interface Caller {
  /** As it was given. */
  readonly object: Fields;
  readonly field: BundleField;
  /** Undefined where it calls a URL, or nothing. */
  readonly service?: ServiceRef;
  /** The name that the API server expects in the certificate. */
  readonly host?: string;
}

export interface MountedSecret extends SecretUse {
  readonly workload: Workload;
  readonly secret: NamespacedName;
  /**
   * What says that it holds a certificate: the Secret itself or what writes it (`"declared"`), or only the names of
   * the Secret, its volume, keys or folder (`"named"`). Undefined where nothing does.
   */
  readonly tls?: "declared" | "named";
}

export interface WiringOptions {
  /** Of the objects that name none. Default: unknown, so such an object is found in whichever namespace is asked for. */
  readonly namespace?: string;
}

const TLS_WORD = /cert|tls|ssl|\.(crt|pem)$/i;

export class Wiring {
  readonly callers: Caller[] = [];
  readonly workloads: Workload[] = [];
  readonly #defaultNamespace: string | undefined;
  readonly #objects = new Multimap<Fields>();
  readonly #callersByHost = new Multimap<Caller>();
  readonly #workloadsByLabel = new Multimap<Workload>();
  readonly #workloadsBySecret = new Multimap<Workload>();
  readonly #writers = new Multimap<Fields>();
  readonly #services: NamespacedName[] = [];
  readonly #selections = new Map<string, readonly Workload[]>();
  #servicesByWorkload?: Map<Workload, NamespacedName[]>;

  /** `objects` are plain, with Lists taken apart. Any field may be missing or of the wrong type. */
  constructor(objects: Iterable<Fields>, options: WiringOptions = {}) {
    this.#defaultNamespace = options.namespace;
    for (const object of objects) this.#index(object);
  }

  /** Of two with one name, the last, as when they are applied in order. */
  find(kind: string, { namespace, name }: NamespacedName): Fields | undefined {
    return this.#lookUp(this.#objects, namespace, kind, name).at(-1);
  }

  /** The callers that expect this name, through a Service or a URL. */
  callersOfHost(host: string): readonly Caller[] {
    return this.#callersByHost.get([host]);
  }

  /** The workloads that a Service selects. None where the Service is not among the objects, or has no selector. */
  workloadsBehind(service: NamespacedName): readonly Workload[] {
    const selector = Object.entries(fieldsAt(this.find("Service", service), "spec", "selector"));
    if (!selector.every(([, value]) => typeof value === "string")) return [];
    const id = JSON.stringify([service.namespace, selector]);
    const selected = this.#selections.get(id) ?? this.#select(service.namespace, selector);
    this.#selections.set(id, selected);
    return selected;
  }

  /** Every Secret that the pods behind a Service are given, whether or not it is among the objects. */
  secretsBehind(service: NamespacedName): MountedSecret[] {
    return this.workloadsBehind(service).flatMap((workload) =>
      workload.secrets.map((use) => {
        const secret = { namespace: workload.namespace ?? service.namespace, name: use.secretName };
        return { ...use, workload, secret, tls: this.#tlsEvidence(secret, use) };
      }),
    );
  }

  workloadsUsing({ namespace, name }: NamespacedName): readonly Workload[] {
    return this.#lookUp(this.#workloadsBySecret, namespace, name);
  }

  servicesSelecting(workload: Workload): readonly NamespacedName[] {
    if (!this.#servicesByWorkload) {
      this.#servicesByWorkload = new Map(this.workloads.map((each) => [each, []]));
      for (const service of this.#services) {
        for (const each of this.workloadsBehind(service)) this.#servicesByWorkload.get(each)?.push(service);
      }
    }
    return this.#servicesByWorkload.get(workload) ?? [];
  }

  /** The cert-manager Certificates and kube-webhook-certgen Jobs that write a Secret in the cluster. */
  writersOf({ namespace, name }: NamespacedName): readonly Fields[] {
    return this.#lookUp(this.#writers, namespace, name);
  }

  #index(object: Fields): void {
    const metadata = fieldsOf(object.metadata);
    const namespace = textOf(metadata.namespace) || this.#defaultNamespace;
    const name = textOf(metadata.name);
    // Other API groups have kinds called Service and Secret too.
    const isNamesake = /^(Service|Secret)$/.test(textOf(object.kind) ?? "") && textOf(object.apiVersion)?.includes("/");
    if (name !== undefined && !isNamesake) {
      this.#objects.add([namespace, textOf(object.kind), name], object);
      if (object.kind === "Service") this.#services.push({ namespace, name });
    }
    for (const field of bundleFields(object)) {
      const caller = callerOf(object, field);
      this.callers.push(caller);
      if (caller.host !== undefined) this.#callersByHost.add([caller.host], caller);
    }
    const written = secretWrittenBy(object);
    if (written) this.#writers.add([written.namespace ?? namespace, written.name], object);

    const template = podTemplateOf(object);
    if (!template) return;
    const workload = { ...template, object, namespace };
    this.workloads.push(workload);
    for (const [label, value] of Object.entries(workload.labels)) {
      this.#workloadsByLabel.add([namespace, label, textOf(value)], workload);
    }
    for (const { secretName } of workload.secrets) this.#workloadsBySecret.add([namespace, secretName], workload);
  }

  /** What may be in the namespace, then what is sure to be. */
  #lookUp<T>(index: Multimap<T>, namespace: string | undefined, ...key: unknown[]): readonly T[] {
    const placed = index.get([namespace ?? this.#defaultNamespace, ...key]);
    const unplaced = namespace === undefined ? [] : index.get([undefined, ...key]);
    if (unplaced.length === 0) return placed;
    return placed.length === 0 ? unplaced : [...unplaced, ...placed];
  }

  /** Starts from the rarest label, since a chart puts some on all of its pods. */
  #select(namespace: string | undefined, selector: readonly [string, unknown][]): readonly Workload[] {
    const [rarest = []] = selector
      .map((label) => this.#lookUp(this.#workloadsByLabel, namespace, ...label))
      .sort((a, b) => a.length - b.length);
    return rarest.filter(({ labels }) => selector.every(([label, value]) => labels[label] === value));
  }

  #tlsEvidence(secret: NamespacedName, { volume = "", keys = [], mountPaths }: SecretUse): MountedSecret["tls"] {
    const { type, data, stringData } = this.find("Secret", secret) ?? {};
    const hasCertificate = [data, stringData].some((values) => "tls.crt" in fieldsOf(values));
    if (type === "kubernetes.io/tls" || hasCertificate || this.writersOf(secret).length > 0) return "declared";
    return [secret.name, volume, ...keys, ...mountPaths].some((name) => TLS_WORD.test(name)) ? "named" : undefined;
  }
}

function callerOf(object: Fields, field: BundleField): Caller {
  const name = textOf(field.service?.name);
  const namespace = textOf(field.service?.namespace);
  if (name && namespace) return { object, field, service: { namespace, name }, host: serviceHost({ namespace, name }) };
  return { object, field, host: hostOf({ path: field.path, url: textOf(field.url) }) };
}

/** The Secret that a Certificate or a certgen Job makes. Without a namespace, it is in that of the object. */
export function secretWrittenBy(object: Fields): NamespacedName | undefined {
  if (object.kind === "Certificate" && textOf(object.apiVersion)?.startsWith("cert-manager.io/")) {
    const name = textOf(fieldsOf(object.spec).secretName);
    return name === undefined ? undefined : { name };
  }
  for (const container of object.kind === "Job" ? (podTemplateOf(object)?.containers ?? []) : []) {
    // Charts mirror and rename the image, so its arguments tell it.
    const name = flagOf(container, "--secret-name");
    if (name === undefined || flagOf(container, "--host") === undefined) continue;
    const namespace = flagOf(container, "--namespace");
    // The usual variable is the pod's own namespace.
    return { name, namespace: namespace?.includes("$(") ? undefined : namespace };
  }
  return undefined;
}
