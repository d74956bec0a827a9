// State as the contents of Secrets and ConfigMaps, and as a component's outputs.
import { createHash } from "node:crypto";
import { CertloomError } from "../errors";
import { formatTime } from "../formats/duration";
import { DEFAULT_PASSWORD } from "../keystore/entry";
import { writeKeystore } from "../keystore/writer";
import type { CaSpec } from "../options/ca";
import type { CertificateSpec } from "../options/certificate";
import type { MeshSpec } from "../options/mesh";
import { peersOf } from "../options/peers";
import { OBJECT_SIZE_LIMIT } from "../options/mesh-size";
import type { PublishSpec } from "../options/publish";
import type { KeystoreSpec } from "../options/secret-files";
import { renewalTime } from "../plan/checks";
import { pinsOf } from "../plan/mesh";
import { type CaState, type LeafState, type MeshState, withoutKeys } from "../plan/state";
import { activeGeneration, firstToEnd, pathOf, signerOf } from "../plan/trust";
import { certificateIn, certificatesIn, type Term, termIn } from "../x509/certificate";
import { keyFiles, type KeyLayout } from "./key-files";
import { ANNOTATION, type KubeObject, mergeAnnotations, toBase64 } from "./objects";
import { encodeState, leafAnnotations, STATE_KEY } from "./stored-state";

/** The part of a Secret or ConfigMap that follows from the state. */
export interface Content {
  /** Of a ClusterTrustBundle, its `spec`. */
  readonly data: Readonly<Record<string, string>>;
  readonly binaryData?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
}

/** The outputs that describe a certificate. None is secret. */
export interface Facts {
  readonly certificate: string;
  readonly caBundle: string;
  readonly notAfter: string;
  readonly renewAt: string;
  readonly checksum: string;
}

const KEYSTORE_FORMATS = { pkcs12: "p12", jks: "jks" } as const;

export function withContent(object: KubeObject, { annotations, ...data }: Content): KubeObject {
  const metadata = { ...object.metadata, annotations: mergeAnnotations(object.metadata.annotations, annotations) };
  return { ...object, metadata, ...(object.kind === "ClusterTrustBundle" ? { spec: data.data } : data) };
}

export function checksumOf(...texts: string[]): string {
  return createHash("sha256").update(texts.join("")).digest("hex");
}

function timesOf(certificate: Term, renewBefore: number): Pick<Facts, "notAfter" | "renewAt"> {
  return { notAfter: formatTime(certificate.notAfter), renewAt: formatTime(renewalTime(certificate, renewBefore)) };
}

function expiryAnnotations(certificate: Term, renewBefore: number): Record<string, string> {
  const { notAfter, renewAt } = timesOf(certificate, renewBefore);
  return {
    [ANNOTATION.notAfter]: notAfter,
    [ANNOTATION.renewAt]: renewAt,
    [ANNOTATION.issuer]: certificate.issuer.text,
  };
}

export function caFacts(spec: CaSpec, state: CaState): Facts {
  const active = activeGeneration(state);
  const { bundle } = signerOf(state);
  const times = timesOf(firstToEnd(pathOf(active)), spec.renewBefore);
  return {
    certificate: active.certificate,
    caBundle: bundle,
    ...times,
    checksum: checksumOf(active.certificate, bundle),
  };
}

export function caContent(spec: CaSpec, state: CaState): Content {
  const { certificate, key, bundle } = signerOf(state);
  // With an intermediate, the key above it never enters the cluster.
  const generations = state.generations.map((each) => (each.intermediate ? { ...each, key: undefined } : each));
  return {
    data: {
      "tls.crt": toBase64(certificate),
      ...(spec.keyInCluster && key && { "tls.key": toBase64(key) }),
      "ca.crt": toBase64(bundle),
      [STATE_KEY]: encodeState(spec.keyInCluster ? { ...state, generations } : withoutKeys(state)),
    },
    annotations: expiryAnnotations(firstToEnd(pathOf(activeGeneration(state))), spec.renewBefore),
  };
}

export function bundleContent({ kind, key, keystores }: PublishSpec, bundle: string): Content {
  if (kind === "ClusterTrustBundle") return { data: { trustBundle: bundle } };
  const binaryData = keystores && keystoreFiles(keystores, bundle);
  if (kind === "Secret") return { data: { [key]: toBase64(bundle), ...binaryData } };
  return { data: { [key]: bundle }, ...(binaryData && { binaryData }) };
}

export function leafFacts({ renewBefore }: CertificateSpec, { certificate, chain, bundle }: LeafState): Facts {
  const times = timesOf(termIn(certificate), renewBefore);
  return { certificate, caBundle: bundle, ...times, checksum: checksumOf(certificate, chain, bundle) };
}

export type LeafLayout = Pick<CertificateSpec, "renewBefore" | "keyAliases" | "keystores"> & KeyLayout;

export function leafContent(layout: LeafLayout, leaf: LeafState): Content {
  const { renewBefore, keyAliases, keystores } = layout;
  const data: Record<string, string> = {
    "tls.crt": toBase64(leaf.certificate + leaf.chain),
    ...keyFiles(layout, leaf),
    "ca.crt": toBase64(leaf.bundle),
    ...(leaf.hmacKey && { "hmac.key": leaf.hmacKey }),
    ...(keystores && keystoreFiles(keystores, leaf.bundle, leaf)),
  };
  if (keystores?.password && !keystores.passwordSecret) data["keystore.password"] = toBase64(keystores.password);
  const copies = Object.entries(keyAliases).map(([alias, source]) => [alias, data[source] ?? ""]);
  return {
    data: { ...data, ...Object.fromEntries(copies) },
    annotations: { ...expiryAnnotations(termIn(leaf.certificate), renewBefore), ...leafAnnotations(leaf) },
  };
}

function keystoreFiles(options: KeystoreSpec, bundle: string, leaf?: LeafState): Record<string, string> {
  const { password = DEFAULT_PASSWORD, alias = "certificate" } = options;
  const roots = certificatesIn(bundle).map((root) => ({
    alias: `ca-${root.fingerprint.slice(0, 16)}`,
    certificates: [root],
  }));
  const files: Record<string, string> = {};
  for (const format of ["pkcs12", "jks"] as const) {
    if (!options[format]) continue;
    files[`truststore.${KEYSTORE_FORMATS[format]}`] = toBase64(writeKeystore(format, roots, password));
    if (!leaf) continue;
    const entry = { alias, key: leaf.key, certificates: certificatesIn(leaf.certificate + leaf.chain) };
    files[`keystore.${KEYSTORE_FORMATS[format]}`] = toBase64(writeKeystore(format, [entry], password));
  }
  return files;
}

export function peerContent(
  renewBefore: number,
  { certificate, key = "" }: { certificate: string; key?: string },
): Content {
  return {
    data: { "tls.crt": toBase64(certificate), "tls.key": toBase64(key) },
    annotations: expiryAnnotations(termIn(certificate), renewBefore),
  };
}

export interface MeshContents {
  readonly facts: Omit<Facts, "certificate">;
  readonly successors: Content;
  readonly pins: Content;
  readonly peers: readonly { name: string; facts: Facts; secret: Content; ownPins?: Content }[];
}

export function meshContents(spec: MeshSpec, state: MeshState): MeshContents {
  const pinned = new Map(state.peers.map((peer) => [peer.name, pinsOf(peer).join("")]));
  const trusts = new Map(peersOf(spec).map((peer) => [peer.name, peer.trusts]));
  const allPins = [...pinned.values()].join("");
  const allPinsChecksum = checksumOf(allPins);
  const peers = state.peers.map(({ name, current }) => {
    const own = trusts
      .get(name)
      ?.map((other) => pinned.get(other))
      .join("");
    const facts = {
      certificate: current.certificate,
      caBundle: own ?? allPins,
      ...timesOf(termIn(current.certificate), spec.renewBefore),
      checksum: checksumOf(current.certificate, own ?? allPinsChecksum),
    };
    const ownPins = own === undefined ? undefined : { data: { "ca.crt": own } };
    return { name, facts, secret: peerContent(spec.renewBefore, current), ownPins };
  });

  const stored = encodeState(spec.keyInCluster ? state : withoutKeys(state));
  if (Buffer.byteLength(stored, "base64") > OBJECT_SIZE_LIMIT) {
    const message = "old pins have filled the 1 MiB that Kubernetes allows an object. Shorten overlap to drop them.";
    throw new CertloomError("LIMIT_EXCEEDED", message);
  }
  const soonest = firstToEnd(state.peers.map(({ current }) => certificateIn(current.certificate)));
  const checksum = checksumOf(...peers.map(({ facts }) => facts.checksum));
  return {
    facts: { caBundle: allPins, ...timesOf(soonest, spec.renewBefore), checksum },
    successors: { data: { [STATE_KEY]: stored }, annotations: expiryAnnotations(soonest, spec.renewBefore) },
    pins: { data: { "ca.crt": allPins } },
    peers,
  };
}
