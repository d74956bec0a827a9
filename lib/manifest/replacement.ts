// What takes the place of a manifest's own certificate machinery. Each front end declares it in its own way.
import { type Fields, fieldsOf } from "../formats/json";
import { Multimap } from "../formats/multimap";
import type { ListedObject } from "../formats/object-stream";
import type { Path } from "../kube/injection";
import type { Target } from "../kube/statement";
import type { CaOptions } from "../options/ca";
import type { CertificateOptions } from "../options/certificate";

type Placed = { readonly name: string; readonly namespace: string };

/** One trust domain. */
export interface PlannedCa {
  /** The object that it stands for, as a message names it. */
  readonly origin: string;
  readonly options: CaOptions & Placed;
}

export interface PlannedCertificate {
  readonly origin: string;
  /** Undefined where the user has given a CA. */
  readonly ca?: PlannedCa;
  readonly options: CertificateOptions & Placed & { readonly secretName: string };
  /** The hosts under which `targets` call its server. */
  readonly calledAs: Set<string>;
  /** The objects that get its bundle. */
  readonly targets: Map<Fields, Pick<Target, "kind" | "name">>;
}

/** Without a value, the field is removed. */
export interface Edit {
  readonly path: Path;
  readonly value?: string;
}

export interface Replacement {
  /** Of the objects that name none, where it is known. */
  readonly namespace?: string;
  readonly cas: readonly PlannedCa[];
  readonly certificates: readonly PlannedCertificate[];
  readonly dropped: ReadonlySet<Fields>;
  readonly edits: ReadonlyMap<Fields, readonly Edit[]>;
  /** What was replaced, and then what the user should know, a line each. */
  readonly report: readonly string[];
}

/** The edits to a document, from its root. Undefined where the document is itself a dropped object. */
export function editsIn(objects: readonly ListedObject[], { dropped, edits }: Replacement): Edit[] | undefined {
  const all = objects.flatMap(({ object, path }): Edit[] =>
    dropped.has(object)
      ? [{ path }]
      : (edits.get(object) ?? []).map((edit) => ({ ...edit, path: [...path, ...edit.path] })),
  );
  return all.some(({ path }) => path.length === 0) ? undefined : all;
}

/** A copy with the edits made. Each path refers to the value as it was. */
export function withEdits<T>(value: T, edits: readonly Edit[] = []): T {
  if (edits.length === 0) return value;
  const byStep = new Multimap<Edit>();
  for (const edit of edits) byStep.add(edit.path.slice(0, 1), { ...edit, path: edit.path.slice(1) });
  const edited = (step: string | number, old: unknown): unknown[] => {
    const whole = byStep.get([step]).find(({ path }) => path.length === 0);
    if (!whole) return [withEdits(old, byStep.get([step]))];
    return whole.value === undefined ? [] : [whole.value];
  };
  if (Array.isArray(value)) return value.flatMap((item, index) => edited(index, item)) as T;
  const fields = fieldsOf(value);
  const added = edits.flatMap(({ path, value: text }) =>
    path.length === 1 && text !== undefined ? String(path[0]) : [],
  );
  const names = [...new Set([...Object.keys(fields), ...added])];
  return Object.fromEntries(names.flatMap((name) => edited(name, fields[name]).map((each) => [name, each]))) as T;
}
