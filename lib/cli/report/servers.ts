// Finds the certificates in the input that answer a caller: through its Service's pods, else by name.
import { isIP } from "node:net";
import { Multimap } from "../../formats/multimap";
import type { ServiceRef } from "../../kube/injection";
import type { Caller, MountedSecret, Wiring, Workload } from "../../kube/wiring";
import { namesHost } from "../../toolkit/verify";
import type { Certificate } from "../../x509/certificate";
import { holdsCertificate, type Item } from "./item";

/** Every bundle against every certificate of one name would take quadratic time. */
export const MAX_SERVERS = 10;

export type Server = Item & { readonly certificate: Certificate };

/** What the pods behind a Service are given. */
export interface Mounts {
  /** For each workload that has some, those valid for the Service, or else all that it has. */
  readonly servers: readonly { readonly server: Server; readonly isOnlyChoice: boolean }[];
  /** Secrets that seem to hold a certificate, which the input does not show. */
  readonly unknown: readonly MountedSecret[];
  /** Secrets in the input that lack the certificate which they are for. */
  readonly empty: readonly Item[];
}

export function allowsServer({ usages }: Certificate): boolean {
  return !usages || usages.includes("server") || usages.includes("any");
}

export class Servers {
  readonly #index = new Multimap<Server>();
  readonly #bySecret = new Multimap<Item>();
  readonly #mounts = new Map<string | undefined, Mounts>();

  constructor(
    held: readonly Item[],
    private readonly wiring: Wiring,
  ) {
    for (const item of held) {
      const { kind, namespace, name } = item.place;
      if (kind === "Secret") this.#bySecret.add([namespace, name], item);
      if (!isServer(item)) continue;
      const { certificate, chain = [] } = item;
      const { dnsNames, ipAddresses, subject } = certificate;
      for (const host of [...dnsNames, ...ipAddresses].map((each) => each.toLowerCase())) {
        this.#index.add(["host", host], item);
        this.#index.add(["host", host, namespace], item);
      }
      if (
        !allowsServer(certificate) ||
        (certificate.isCa && dnsNames.length === 0 && !subject.commonName?.includes("."))
      ) {
        continue;
      }
      this.#index.add(["common name", subject.commonName?.toLowerCase()], item);
      if (kind === "Secret") this.#index.add(["namespace", namespace], item);
      for (const host of [...dnsNames, subject.commonName ?? ""]) {
        if (kind === "Secret") this.#index.add(["service", namespace, host.toLowerCase().split(".")[0]], item);
      }
      for (const { issuer } of [certificate, ...chain]) this.#index.add(["issuer", issuer.text], item);
    }
  }

  /** Where the Service's namespace has one, those of other namespaces are not its own. */
  validFor(host: string, service: ServiceRef | undefined): Server[] {
    const near = service ? [...this.#named(host, service.namespace), ...this.#named(host, undefined)] : [];
    return near.length > 0 ? near : this.#named(host);
  }

  /** Of each name, one more than {@link MAX_SERVERS} at most. */
  #named(host: string, ...namespace: [] | [string | undefined]): Server[] {
    const name = host.toLowerCase();
    const keys = isIP(name) ? [name] : [name, name.replace(/^[^.]+\./, "*.")];
    const found = keys.flatMap((key) => this.#index.get(["host", key, ...namespace]).slice(0, MAX_SERVERS + 1));
    return [...new Set(found)].filter(({ certificate }) => namesHost(certificate, host));
  }

  withCommonName(host: string): readonly Server[] {
    return this.#first("common name", host.toLowerCase());
  }

  /** Those in the Service's namespace that have its name, alone or before some other namespace. */
  namedAfter({ namespace, name }: ServiceRef): readonly Server[] {
    return [...this.#first("service", namespace, name), ...this.#first("service", undefined, name)];
  }

  inNamespace(namespace: string): readonly Server[] {
    return this.#first("namespace", namespace);
  }

  issuedUnder(bundle: readonly Certificate[]): readonly Server[] {
    return bundle.slice(0, MAX_SERVERS).flatMap(({ subject }) => this.#first("issuer", subject.text));
  }

  mountedFor({ service, host = "" }: Caller): Mounts {
    const mounts = this.#mounts.get(host) ?? this.#follow(service ? this.wiring.secretsBehind(service) : [], host);
    if (service) this.#mounts.set(host, mounts);
    return mounts;
  }

  #first(...key: unknown[]): readonly Server[] {
    return this.#index.get(key).slice(0, MAX_SERVERS);
  }

  #follow(secrets: readonly MountedSecret[], host: string): Mounts {
    const byWorkload = new Map<Workload, { offered: Server[]; hasUnknown: boolean }>();
    const unknown: MountedSecret[] = [];
    const empty = new Set<Item>();
    for (const mounted of secrets) {
      const { secret, workload, tls } = mounted;
      const placed = this.#bySecret.get([secret.namespace, secret.name]);
      const items = placed.length > 0 ? placed : this.#bySecret.get([undefined, secret.name]);
      const pods = byWorkload.get(workload) ?? { offered: [], hasUnknown: false };
      byWorkload.set(workload, pods);
      for (const item of items) {
        if (isServer(item) && isGiven(item, mounted)) pods.offered.push(item);
        if (item.findings[0]?.code === "EMPTY") empty.add(item);
      }
      if (!tls || items.some((item) => holdsCertificate(item) && !item.stated)) continue;
      unknown.push(mounted);
      pods.hasUnknown = true;
    }
    const servers = new Map<Server, boolean>();
    for (const { offered, hasUnknown } of byWorkload.values()) {
      const valid = offered.filter(({ certificate }) => namesHost(certificate, host));
      for (const server of valid.length > 0 ? valid : offered) servers.set(server, servers.get(server) || !hasUnknown);
    }
    const all = Array.from(servers, ([server, isOnlyChoice]) => ({ server, isOnlyChoice }));
    all.sort((a, b) => Number(b.isOnlyChoice) - Number(a.isOnlyChoice));
    const valid = all.filter(({ server }) => namesHost(server.certificate, host));
    const invalid = all.filter(({ server }) => !namesHost(server.certificate, host));
    return {
      servers: [...valid.slice(0, MAX_SERVERS + 1), ...invalid.slice(0, MAX_SERVERS)],
      unknown: unknown.slice(0, MAX_SERVERS),
      empty: [...empty],
    };
  }
}

/** What `openssl req -x509` makes is a CA, and people serve it. A CA with neither key nor name only signs. */
function isServer(item: Item): item is Server {
  const { certificate, hasKey, isDormant } = item;
  if (!certificate || isDormant) return false;
  return !certificate.isCa || Boolean(hasKey) || certificate.dnsNames.length + certificate.ipAddresses.length > 0;
}

/** A pod may be given only the `ca.crt` of another server's Secret. */
function isGiven({ place }: Item, { keys }: MountedSecret): boolean {
  return !keys || keys.some((key) => key === (place.part ?? "tls.crt") || /key/i.test(key));
}
