// Kubernetes objects as untrusted input: no field is assumed to have the type that it should.
import { CertloomError } from "../../errors";
import { type Fields, fieldsAt, fieldsOf, textOf } from "../../formats/json";
import { objectsIn } from "../../formats/object-stream";
import type { PasswordOptions } from "../../keystore/reader";
import { MANAGED_BY } from "../../kube/objects";
import type { Scanner } from "./embedded";
import { type Item, type Place, problem } from "./item";

export interface Manifest {
  readonly place: Place;
  readonly object: Fields;
  /** For a SealedSecret, those of the Secret that it stands for as well. */
  readonly annotations: Fields;
  readonly isOurs: boolean;
  /** It was read from a cluster, so whatever fills it in has had its turn. */
  readonly isLive: boolean;
}

/** What one run judges everything with. */
export interface Context {
  readonly now: number;
  readonly passwords: PasswordOptions;
  readonly scanner: Scanner;
}

/** Everything in a document, with lists taken apart, also where it is no Kubernetes object. */
export function manifestsIn(document: unknown, source: string): Manifest[] {
  const { objects, others } = objectsIn(document);
  // YAML reads JSON values that follow a line of other text as one long string.
  if (others.some((value) => /"kind" *:/.test(textOf(value) ?? ""))) {
    throw new CertloomError("MALFORMED_INPUT", "it has other text before its JSON, such as a comment. Remove that.");
  }
  return [...objects.map(({ object }) => object), ...others.map((text) => ({ text }))].map((object: Fields) => {
    // What `kubectl get secret -o jsonpath='{.data}'` prints.
    const isBareData = !object.kind && ("tls.crt" in object || "ca.crt" in object);
    return describe(isBareData ? { kind: "Secret", data: object } : object, source);
  });
}

function describe(object: Fields, source: string): Manifest {
  const kind = textOf(object.kind);
  const metadata = fieldsOf(object.metadata);
  const template = kind === "SealedSecret" ? fieldsAt(object, "spec", "template", "metadata") : {};
  return {
    place: { source, kind, namespace: textOf(metadata.namespace) || undefined, name: textOf(metadata.name) },
    object,
    annotations: { ...fieldsOf(metadata.annotations), ...fieldsOf(template.annotations) },
    isOurs: Object.entries(MANAGED_BY).every(([label, value]) => fieldsOf(metadata.labels)[label] === value),
    isLive: metadata.uid !== undefined,
  };
}

/** Python's YAML writes bytes as `!!binary`, of which kubectl makes a string. */
export function valueOf(field: unknown): string | undefined {
  return field instanceof Uint8Array ? Buffer.from(field).toString() : textOf(field);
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
    return [unreadable(place, error.message)];
  }
}

export function unreadable(place: Place, cause: string): Item {
  return { place, findings: [problem("UNREADABLE", `It cannot be used: ${cause}`)] };
}
