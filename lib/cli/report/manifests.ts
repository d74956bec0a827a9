// Kubernetes objects as untrusted input: no field is assumed to have the type that it should.
import { CertloomError } from "../../errors";
import { type Fields, fieldsOf, listOf, textOf } from "../../formats/json";
import { MANAGED_BY } from "../../kube/objects";
import { MAX_NESTING, overLimit } from "../../x509/limits";
import { type Item, type Place, problem } from "./item";

export interface Manifest {
  readonly place: Place;
  readonly object: Fields;
  /** For a SealedSecret, those of the Secret that it stands for as well. */
  readonly annotations: Fields;
  readonly isOurs: boolean;
}

/** Every object in the documents, with lists taken apart. */
export function manifestsIn(documents: readonly unknown[], source: string): Manifest[] {
  const manifests: Manifest[] = [];
  // An alias can make a list hold itself.
  const seen = new Set<unknown>();
  const visit = (value: unknown, depth: number, listedKind?: string): void => {
    if (depth > MAX_NESTING) throw overLimit("levels of nesting", MAX_NESTING, "Check that it is the right file.");
    if (seen.has(value)) return;
    seen.add(value);
    const object = fieldsOf(value);
    // The API server leaves the kind out of the items of a SecretList.
    const kind = textOf(object.kind) ?? listedKind;
    if (Array.isArray(value) || kind?.endsWith("List")) {
      for (const item of listOf(object.items ?? value)) visit(item, depth + 1, kind?.slice(0, -4) || undefined);
    } else if (kind) {
      manifests.push(describe({ ...object, kind }, kind, source));
    } else if ("tls.crt" in object || "ca.crt" in object) {
      // What `kubectl get secret -o jsonpath='{.data}'` prints.
      manifests.push(describe({ data: object }, "Secret", source));
    }
  };
  for (const document of documents) visit(document, 0);
  return manifests;
}

function describe(object: Fields, kind: string, source: string): Manifest {
  const metadata = fieldsOf(object.metadata);
  const template = kind === "SealedSecret" ? fieldsOf(fieldsOf(fieldsOf(object.spec).template).metadata) : {};
  return {
    place: { source, kind, namespace: textOf(metadata.namespace), name: textOf(metadata.name) },
    object,
    annotations: { ...fieldsOf(metadata.annotations), ...fieldsOf(template.annotations) },
    isOurs: Object.entries(MANAGED_BY).every(([label, value]) => fieldsOf(metadata.labels)[label] === value),
  };
}

export function dateOf(value: unknown): Date | undefined {
  // YAML 1.1 makes a date of an unquoted time.
  const date =
    value instanceof Date ? value : new Date(/^\d{4}-\d\d-\d\dT/.test(textOf(value) ?? "") ? String(value) : NaN);
  return Number.isNaN(date.getTime()) ? undefined : date;
}

/** What cannot be read in one object is a problem of that object, and the others are still judged. */
export function orUnreadable(place: Place, read: () => Item[]): Item[] {
  try {
    return read();
  } catch (error) {
    if (!CertloomError.is(error)) throw error;
    return [{ place, findings: [problem("UNREADABLE", `It cannot be used: ${error.message}`)] }];
  }
}
