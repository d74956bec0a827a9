// Tells a CertRotator's certificates from someone else's. The mark is in the subject, so that it is still there when
// the Secrets are gone, and can be read without any right in the cluster.
import type { LiveObject } from "../agent/client/api";
import { leavesIn } from "../agent/issue/recovery";
import { CertloomError } from "../errors";
import { describeRef, refOf } from "../kube/objects";
import type { CertificateSpec } from "../options/certificate";
import { shortHash } from "../options/naming";
import type { Certificate } from "../x509/certificate";

export const CA_UNIT = "certloom CertRotator";

/** It follows from the Secret alone, so it outlasts a change of any other option. */
export function leafUnit({ namespace, secretName }: CertificateSpec): string {
  return `${CA_UNIT} ${shortHash(`${namespace}/${secretName}`)}`;
}

export function hasUnit({ subject }: Certificate, unit: string): boolean {
  return subject.text.split(", ").includes(`OU=${unit}`);
}

/** The certificate in this Secret, if it is someone else's. */
export function foreignCertificateIn(secret: LiveObject | undefined, unit: string): Certificate | undefined {
  return leavesIn([secret]).find((certificate) => !hasUnit(certificate, unit));
}

/** Two writers would replace each other's certificates for ever, and a CA that is overwritten is lost. */
export function requireOwn(secret: LiveObject | undefined, unit: string, fix: string): void {
  const foreign = foreignCertificateIn(secret, unit);
  if (!secret || !foreign) return;
  const message = `${describeRef(refOf(secret))} holds someone else's certificate, issued by "${foreign.issuer.text}". ${fix}`;
  throw new CertloomError("DUPLICATE_OBJECT", message);
}
