// A mesh's pins and successors each live in one object, which Kubernetes limits to 1 MiB.
import { CertloomError } from "../errors";
import type { KeyType } from "../x509/keys";
import { encodeSubject } from "../x509/subject";
import type { MeshSpec, PeerSpec } from "./mesh";

export const OBJECT_SIZE_LIMIT = 1024 * 1024;

/** Upper bounds in DER bytes: a public key with a signature, and a private key. */
const SIZES: Record<KeyType, readonly [number, number]> = {
  "ecdsa-p256": [166, 138],
  "ecdsa-p384": [227, 185],
  "ecdsa-p521": [301, 241],
  ed25519: [111, 48],
  "rsa-2048": [561, 1220],
  "rsa-3072": [817, 1796],
  "rsa-4096": [1073, 2378],
};
const CERTIFICATE_OVERHEAD = 240;
/** The dates, field names and punctuation of one peer in the state. */
const ENTRY_OVERHEAD = 330;

/** As PEM inside JSON. */
const encoded = (derBytes: number): number => Math.ceil((derBytes / 3) * 4 * (66 / 64)) + 58;

/** Refuses, before any key is made, a mesh that would not fit in the middle of a renewal. */
export function checkMeshSize(spec: MeshSpec, peers: readonly PeerSpec[]): void {
  const [signed, key] = SIZES[spec.keyType];
  let total = 0;
  const fitting = peers.findIndex(({ name, dnsNames, ipAddresses }) => {
    const subject = encodeSubject({ ...spec.subject, commonName: name }).length;
    const names = dnsNames.reduce((sum, each) => sum + each.length + 3, 0) + ipAddresses.length * 18;
    const certificate = encoded(CERTIFICATE_OVERHEAD + signed + 2 * subject + names);
    // Three certificates: the one just replaced, the current one and its successor.
    total += 3 * certificate + (spec.keyInCluster ? 2 * encoded(key) : 0) + ENTRY_OVERHEAD + name.length;
    return total > OBJECT_SIZE_LIMIT;
  });
  if (fitting < 0) return;
  throw new CertloomError(
    "LIMIT_EXCEEDED",
    `${peers.length} peers would pass the 1 MiB that Kubernetes allows an object; ${fitting} fit with these names ` +
      `and ${spec.keyType} keys. Split the mesh, or use shorter names or a smaller keyType.`,
  );
}
