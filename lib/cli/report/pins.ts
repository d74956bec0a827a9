// Checks each peer of a mesh against that mesh's pins.
import { peerSecretName, pinsName } from "../../kube/names";
import { judgeTrust } from "./fit";
import { type Item, title, withFindings } from "./item";

/** Adds, to each peer's Secret whose mesh has its pins in the input, whether the peer is among them. */
export function judgePins(items: readonly Item[], now: number): Item[] {
  const bundles = new Map(
    items.flatMap((item) =>
      item.bundle && item.place.kind === "ConfigMap"
        ? [[`${item.place.namespace}/${item.place.name}`, item] as const]
        : [],
    ),
  );
  return items.map((item) => {
    const { certificate, place } = item;
    const { name = "", namespace = "" } = place;
    const peer = certificate?.subject.commonName ?? "";
    const mesh = { namespace, name: name.slice(0, -`-${peer}-tls`.length) };
    const pins = bundles.get(`${place.namespace}/${pinsName(mesh)}`);
    if (!certificate || !item.rotates || !pins?.bundle || peerSecretName(mesh, peer) !== name) return item;
    return withFindings(item, [judgeTrust(certificate, [], pins.bundle, `the pins in ${title(pins.place)}`, now)]);
  });
}
