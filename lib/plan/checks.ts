// What the planners of CAs, leaves and peers share: reasons, renewal windows, and what a certificate should say.
import { formatTime, SECOND } from "../formats/duration";
import type { Certificate, Term } from "../x509/certificate";
import { listNames, type Names } from "../x509/names";
import { BACKDATE } from "../x509/sign";

/** Stable: previews, logs and Events show them, and people alert on them. */
export type ReasonCode =
  | "Missing"
  | "Unreadable"
  | "KeyMismatch"
  | "SpecChanged"
  | "IssuerChanged"
  | "RotationRequested"
  | "NearExpiry"
  | "Expired"
  | "NotYetValid"
  | "Distrusted"
  | "Staged"
  | "StageReady"
  | "OverlapEnded"
  | "TrustChanged"
  | "PeerRemoved";

export interface Reason {
  readonly code: ReasonCode;
  readonly message: string;
}

/** With no reasons, `state` is the very object that was passed in. */
export interface Plan<State> {
  readonly state: State;
  readonly reasons: readonly Reason[];
}

/** Checks in order, each named for the fault it finds. A check that finds it returns a sentence. */
export type Checks<Facts> = readonly (readonly [ReasonCode, (facts: Facts) => string | false | undefined])[];

export function firstReason<Facts>(checks: Checks<Facts>, facts: Facts): Reason | undefined {
  for (const [code, check] of checks) {
    const message = check(facts);
    if (message) return { code, message };
  }
  return undefined;
}

/** What is made for the first time is no fault, and so goes without its code. */
export function formatReasons(reasons: readonly Reason[]): string {
  const made = reasons.filter(({ code }) => code === "Missing").map(({ message }) => message);
  const others = reasons.filter(({ code }) => code !== "Missing").map(({ code, message }) => `${code}: ${message}`);
  const summary = made.length > 3 ? [`${made.length} new certificates are made.`] : made;
  return [...summary, ...others].join(" ");
}

/** Apart from the reasons, which a preview and its update must word alike. */
export function formatTerm({ notAfter, renewAt }: { notAfter: string; renewAt: string }): string {
  return `Valid until ${notAfter}, and due for renewal from ${renewAt}.`;
}

/** The dates of a certificate made `now`. */
export function validity(now: number, notAfter: number): { notBefore: Date; notAfter: Date } {
  const whole = (time: number): Date => new Date(Math.floor(time / SECOND) * SECOND);
  return { notBefore: whole(now - BACKDATE), notAfter: whole(notAfter) };
}

export function lifetimeOf(certificate: Term): number {
  return +certificate.notAfter - +certificate.notBefore - BACKDATE;
}

/** When renewal is due. For a certificate shorter than the window, such as one cut short, that is its last third. */
export function renewalTime(certificate: Term, renewBefore: number): number {
  const lifetime = Math.max(0, lifetimeOf(certificate));
  return +certificate.notAfter - (renewBefore < lifetime ? renewBefore : Math.floor(lifetime / 3 / SECOND) * SECOND);
}

export function expiryReason(certificate: Certificate, renewBefore: number, now: number): Reason | undefined {
  if (now < renewalTime(certificate, renewBefore)) return undefined;
  const end = formatTime(certificate.notAfter);
  return now >= +certificate.notAfter
    ? { code: "Expired", message: `it expired at ${end}.` }
    : { code: "NearExpiry", message: `it expires at ${end}, inside its renewal window.` };
}

/** Either the run that made it or this one has a wrong clock, and there is no telling which. */
export function startsLater(certificate: Term, now: number): string | false {
  return (
    now < +certificate.notBefore &&
    `it is not valid until ${formatTime(certificate.notBefore)}: the clock was fast when it was made, or is slow now.`
  );
}

export function rotationRequest(wanted: string | undefined, seen: string | undefined): string | false {
  return wanted !== undefined && wanted !== seen && `rotationId is now ${JSON.stringify(wanted)}.`;
}

export interface DesiredCertificate {
  readonly keyType: string;
  readonly subject: Buffer;
  readonly names: Names;
  readonly usages: readonly string[];
  readonly isCa?: boolean;
  readonly maxPathLength?: number;
}

/** A sentence on the first way in which the certificate is not what is wanted. */
export function differenceFrom(certificate: Certificate, desired: DesiredCertificate): string | false {
  const spelled = (items: readonly string[]): string => items.toSorted().join(", ");
  const names = spelled(listNames(desired.names));
  if (spelled(listNames(certificate)) !== names) return `its names are now ${names || "its subject alone"}.`;
  if (certificate.isCa !== Boolean(desired.isCa)) return `isCA is now ${Boolean(desired.isCa)}.`;
  if (certificate.keyType !== desired.keyType) return `its key type is now ${desired.keyType}.`;
  if (spelled(certificate.usages ?? []) !== spelled(desired.usages)) {
    return `its usages are now ${spelled(desired.usages) || "unlimited"}.`;
  }
  return !certificate.subject.der.equals(desired.subject) && "its subject changed.";
}

/** Whether every client can be expected to have what was published then. */
export function hasPropagated(publishedAt: string | undefined, propagation: number, now: number): boolean {
  return publishedAt !== undefined && now >= Date.parse(publishedAt) + propagation;
}
