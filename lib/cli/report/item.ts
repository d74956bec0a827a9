// What `inspect` and `check` find, whatever it was read from and however it is shown.
import type { Certificate } from "../../x509/certificate";

export interface Finding {
  /** Only a problem makes `check` fail. */
  readonly level: "ok" | "note" | "warning" | "problem";
  /** Stable, for scripts. */
  readonly code: string;
  readonly message: string;
}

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
  /** Whether a root, link or pin in it may be on its way out, beside the one that replaces it. */
  readonly rotates?: boolean;
  /** What annotations say of a certificate that is itself encrypted. */
  readonly stated?: { readonly notAfter: Date; readonly issuer?: string };
  readonly renewAt?: Date;
  /** No longer in service from here, so its dates do not count. */
  readonly isDormant?: boolean;
  readonly findings: readonly Finding[];
}

const finding =
  (level: Finding["level"]) =>
  (code: string, message: string): Finding => ({ level, code, message });
export const [ok, note, warning, problem] = [finding("ok"), finding("note"), finding("warning"), finding("problem")];

export function withFindings(item: Item, findings: readonly Finding[]): Item {
  return { ...item, findings: [...item.findings, ...findings] };
}

export function holdsCertificate({ certificate, bundle, stated }: Item): boolean {
  return Boolean(certificate ?? bundle?.length ?? stated);
}

export function title({ source, kind, namespace, name, part }: Place): string {
  const object = name === undefined ? source : `${kind} ${namespace ? `${namespace}/` : ""}${name}`;
  return part === undefined ? object : `${object} [${part}]`;
}
