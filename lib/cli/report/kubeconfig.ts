// The CAs and client certificates in a kubeconfig. A cluster's CA need not be the one that signed its clients.
import { CertloomError } from "../../errors";
import { type Fields, fieldsOf, listOf, textOf } from "../../formats/json";
import { type Finding, type Item, leftOut, note, type Place, problem, type Unit, warning, withFindings } from "./item";
import { certificatesAsMounted, decodeField } from "./loading";
import { orUnreadable } from "./manifests";
import { type File, pairItem } from "./pair";

/** What `kubectl config view` prints without `--raw`. */
const HIDDEN = new Set<unknown>(["DATA+OMITTED", "REDACTED"]);

export function isKubeconfig({ clusters, users }: Fields): boolean {
  return (
    listOf(clusters).some((entry) => "cluster" in fieldsOf(entry)) ||
    listOf(users).some((entry) => "user" in fieldsOf(entry))
  );
}

export function kubeconfigItems(config: Fields, within: Place): Item[] {
  // Inside an object, a path is one in some pod, which nobody can add to the input.
  const level = within.part === undefined ? warning : note;
  const entries = (section: "cluster" | "user", judge: (fields: Fields, place: Place) => Item[]): Item[] =>
    listOf(config[`${section}s`]).flatMap((entry) => {
      const { name, [section]: fields } = fieldsOf(entry);
      const place = { ...within, part: `${within.part ? `${within.part}, ` : ""}${section} ${textOf(name) ?? ""}` };
      const findings = absentParts(fieldsOf(fields), level);
      return [
        ...orUnreadable(place, () => judge(fieldsOf(fields), place)),
        ...(findings.length > 0 ? [{ place, findings }] : []),
      ];
    });
  return [...entries("cluster", clusterItems), ...entries("user", userItems)];
}

function clusterItems(cluster: Fields, place: Place): Item[] {
  const file = inline(cluster, "certificate-authority");
  return file ? [{ place, bundle: certificatesAsMounted(file.name, file.bytes), findings: [] }] : [];
}

function userItems(user: Fields, place: Place): Item[] {
  const certificate = inline(user, "client-certificate");
  const key = inline(user, "client-key");
  if (!certificate) {
    return key
      ? [{ place, findings: [leftOut("key", note("KEY_UNCHECKED", "Its key came with no certificate."))] }]
      : [];
  }
  const lacksKey = !user["client-key-data"] && !user["client-key"];
  return [
    withFindings(pairItem(place, certificate, key), lacksKey ? [problem("KEY_MISSING", "It has no client-key.")] : []),
  ];
}

function inline(fields: Fields, field: string): File | undefined {
  const name = `${field}-data`;
  if (!fields[name] || HIDDEN.has(fields[name])) return undefined;
  const bytes = decodeField(textOf(fields[name]) ?? "?");
  if (bytes) return { name, bytes };
  throw new CertloomError("MALFORMED_INPUT", `${name} is not base64. Encode the PEM.`);
}

function absentParts(fields: Fields, level: typeof note): Finding[] {
  const units: Record<string, Unit> = {
    "certificate-authority": "bundle",
    "client-certificate": "certificate",
    "client-key": "key",
  };
  return Object.entries(units).flatMap(([field, unit]) => {
    const isAbsent = fields[`${field}-data`] ? HIDDEN.has(fields[`${field}-data`]) : Boolean(fields[field]);
    const message = `Its ${field} is hidden or in another file. Check what "kubectl config view --raw --flatten" prints.`;
    return isAbsent ? leftOut(unit, level("UNCHECKED", message)) : [];
  });
}
