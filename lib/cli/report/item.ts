// What `inspect` and `check` find, whatever it was read from and however it is shown.
import type { Certificate } from "../../x509/certificate";

export interface Finding {
  /** A problem makes `check` fail, and under `--strict` so does a warning. */
  readonly level: "ok" | "note" | "warning" | "problem";
  /** Stable, for scripts. */
  readonly code: string;
  readonly message: string;
  /** What was left out, where the message is the reason for that. */
  readonly unchecked?: Unit;
}

/** What the closing line counts. A value is something closed, which may hold any of the others. */
export type Unit = "certificate" | "key" | "bundle" | "value";

/** Where an item was found. */
export interface Place {
  readonly source: string;
  /** As in `Secret` or `PKCS12`. */
  readonly kind?: string;
  readonly namespace?: string;
  readonly name?: string;
  /** A key of a Secret, a webhook's name, an alias. */
  readonly part?: string;
}

/** One certificate with its chain, one bundle, or something that should have been either. */
export interface Item {
  readonly place: Place;
  readonly certificate?: Certificate;
  /** What was supplied with `certificate`, nearest first. */
  readonly chain?: readonly Certificate[];
  readonly bundle?: readonly Certificate[];
  /** How many private keys were judged here. */
  readonly keys?: number;
  /** Whether the key of `certificate` is in the input, be it the right one or not. */
  readonly hasKey?: boolean;
  /** Whether a root, link or pin in it may be on its way out, beside the one that replaces it. */
  readonly rotates?: boolean;
  /** What annotations say of a certificate that is itself encrypted. */
  readonly stated?: { readonly notAfter: Date; readonly issuer?: string };
  readonly renewAt?: Date;
  /** No longer in service from here, so its dates do not count. */
  readonly isDormant?: boolean;
  /** It stands for what is made in the cluster, so an input with no certificate may be the right one. */
  readonly isAwaited?: boolean;
  readonly findings: readonly Finding[];
}

const finding =
  (level: Finding["level"]) =>
  (code: string, message: string): Finding => ({ level, code, message });
export const [ok, note, warning, problem] = [finding("ok"), finding("note"), finding("warning"), finding("problem")];

export function leftOut(unchecked: Unit, reason: Finding): Finding {
  return { ...reason, unchecked };
}

export function withFindings(item: Item, findings: readonly Finding[]): Item {
  return { ...item, findings: [...item.findings, ...findings] };
}

export function holdsCertificate({ certificate, bundle, stated }: Item): boolean {
  return Boolean(certificate ?? bundle?.length ?? stated);
}

export function title({ source, kind, namespace, name, part }: Place): string {
  const object = name === undefined ? source : `${kind ?? "object"} ${namespace ? `${namespace}/` : ""}${name}`;
  return part === undefined ? object : `${object} [${part}]`;
}
