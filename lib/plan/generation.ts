// Makes a CA's certificates (root, intermediate and link), and tells whether existing ones still fit the spec.
import { formatDuration } from "../formats/duration";
import type { CaSpec } from "../options/ca";
import { type Certificate, certificateIn, hasExpired } from "../x509/certificate";
import { generateKey, keyMatches, publicKeyOf } from "../x509/keys";
import { keyIdOf, permitDomains, signToPem } from "../x509/sign";
import { encodeSubject } from "../x509/subject";
import { lifetimeOf, startsLater, validity } from "./checks";
import type { Generation } from "./state";
import { firstToEnd, pathOf, signingCertificate } from "./trust";

export function newGeneration(spec: CaSpec, now: number, { isFirst = false } = {}): Generation {
  const base: Generation = spec.from ? { ...spec.from, adopted: true } : newRoot(spec, now, { isFirst });
  return spec.intermediate && base.key ? { ...base, intermediate: newIntermediate(spec, base, base.key, now) } : base;
}

function newRoot(spec: CaSpec, now: number, { isFirst }: { isFirst: boolean }): Generation {
  const key = generateKey(spec.keyType);
  const publicKey = publicKeyOf(key);
  const { commonName, exact } = spec.subject;
  const name = isFirst && (commonName || exact) ? commonName : uniqueName(commonName ?? `${spec.name} CA`, publicKey);
  const template = {
    subject: encodeSubject({ ...spec.subject, commonName: name }),
    publicKey,
    ...validity(now, now + spec.validFor),
    isCa: true,
    maxPathLength: spec.maxPathLength,
    nameConstraints: permitDomains(spec.permittedDnsDomains),
  };
  return { certificate: signToPem(template, { key }), key };
}

function newIntermediate(spec: CaSpec, parent: Generation, parentKey: string, now: number): Generation["intermediate"] {
  const key = generateKey(spec.keyType);
  const publicKey = publicKeyOf(key);
  const template = {
    subject: encodeSubject({ ...spec.subject, commonName: uniqueName(`${spec.name} signing CA`, publicKey) }),
    publicKey,
    ...validity(now, +firstToEnd(pathOf(parent)).notAfter),
    isCa: true,
    maxPathLength: 0,
    nameConstraints: permitDomains(spec.permittedDnsDomains),
  };
  const issuer = { key: parentKey, certificate: certificateIn(parent.certificate) };
  return { certificate: signToPem(template, issuer), key };
}

/** Clients find an issuer by its name, so no two generations may share one. */
function uniqueName(stem: string, publicKey: Buffer): string {
  const usable = [...stem.replace(/\p{Cc}/gu, " ")].slice(0, 55).join("");
  return `${usable} ${keyIdOf(publicKey).toString("hex", 0, 4)}`;
}

/** The new root as the old one would have issued it, so that old bundles accept new leaves. */
export function newLink(next: Generation, previous: Generation, now: number): string | undefined {
  const root = certificateIn(next.certificate);
  const signer = certificateIn(previous.certificate);
  const bothAreRoots = !next.parents && !previous.parents;
  if (!previous.key || !bothAreRoots || hasExpired(signer, now) || root.subject.text === signer.subject.text) {
    return undefined;
  }
  const template = {
    subject: root.subject.der,
    publicKey: root.publicKey,
    subjectKeyId: root.subjectKeyId,
    ...validity(now, Math.min(+root.notAfter, +signer.notAfter)),
    // The old key is about to go, so a start that a fast clock had set could never be corrected.
    notBefore: signer.notBefore,
    isCa: true,
    maxPathLength: root.maxPathLength,
    nameConstraints: root.nameConstraints,
    usages: root.usages,
  };
  return signToPem(template, { key: previous.key, certificate: signer });
}

/**
 * The generation with what is not yet valid signed again, from now until its old end. Names and keys stay, so the old
 * and the new certificates stand in for each other whichever clock was wrong. Returns it as it is where nothing can be.
 */
export function redated(generation: Generation, now: number): Generation {
  const { key, intermediate } = generation;
  const root = certificateIn(generation.certificate);
  if (!key || !keyMatches(root, key)) return generation;
  const again = (old: Certificate, issuer?: Certificate): string => {
    const { subject, publicKey, maxPathLength, nameConstraints } = old;
    const template = { subject: subject.der, publicKey, isCa: true, maxPathLength, nameConstraints };
    return signToPem({ ...template, ...validity(now, +old.notAfter) }, { key, certificate: issuer });
  };
  let result = generation;
  if (!generation.adopted && startsLater(root, now)) {
    result = { ...result, certificate: again(root), validFor: generation.validFor ?? lifetimeOf(root) };
  }
  const signing = signingCertificate(generation);
  if (intermediate && startsLater(signing, now)) {
    result = { ...result, intermediate: { ...intermediate, certificate: again(signing, root) } };
  }
  return result;
}

/** A sentence on the first way in which the generation is not what the spec asks for. */
export function generationDifference(generation: Generation, spec: CaSpec): string | false {
  const signing = signingCertificate(generation);
  if (spec.from) {
    const isSame = spec.from.certificate === generation.certificate && spec.from.parents === generation.parents;
    if (!isSame) return "from supplies another CA.";
  }
  if (!spec.from && generation.adopted) return "from was removed.";
  if (spec.intermediate !== Boolean(generation.intermediate)) return `intermediate is now ${spec.intermediate}.`;
  if (spec.from && !spec.intermediate) return false;

  if (signing.keyType !== spec.keyType) return `its key type is now ${spec.keyType}.`;
  if (signing.nameConstraints?.toString("hex") !== permitDomains(spec.permittedDnsDomains)?.toString("hex")) {
    return "permittedDnsDomains changed.";
  }
  return !spec.from && rootDifference(generation, spec);
}

function rootDifference({ certificate, validFor }: Generation, spec: CaSpec): string | false {
  const root = certificateIn(certificate);
  if ((validFor ?? lifetimeOf(root)) !== spec.validFor) return `its lifetime is now ${formatDuration(spec.validFor)}.`;
  if (root.maxPathLength !== spec.maxPathLength) return "maxPathLength changed.";
  // A derived common name is kept as it is, so that renaming the component does not rotate the CA.
  const wanted = spec.subject.commonName;
  const accepted = wanted ? [wanted, uniqueName(wanted, root.publicKey)] : [root.subject.commonName, undefined];
  const fits = accepted.some((commonName) => root.subject.der.equals(encodeSubject({ ...spec.subject, commonName })));
  return !fits && "its subject changed.";
}
