// Certificate, key and keystore files. They are judged together, as `tls.crt`, `tls.key` and `ca.crt` would be.
import { isKeystore, type PasswordOptions } from "../../keystore/reader";
import { arrange } from "../../toolkit/credentials";
import { parseKeystore } from "../../toolkit/keystore";
import { issuersOf } from "../../x509/arrange";
import type { Certificate } from "../../x509/certificate";
import { isSelfSigned } from "../../x509/chain";
import { describeKey, keyMatches, publicKeyOf } from "../../x509/keys";
import { distinct, identify, type Material, readMaterial } from "../../x509/material";
import type { Input } from "../terminal";
import { judgeKey, judgeTrust } from "./fit";
import { type Finding, type Item, note, ok, type Place, problem, title, warning } from "./item";

/** A file, or one key entry of a keystore, or all of its trusted entries. */
export interface Holding extends Material {
  readonly place: Place;
  readonly findings?: Finding[];
  readonly isTrustStore?: boolean;
}

export function holdingsIn({ name: source, bytes }: Input, passwords: PasswordOptions): Holding[] {
  if (!isKeystore(identify(bytes).encoding)) return [{ place: { source }, ...readMaterial(bytes, passwords) }];
  const { format, entries, otherAliases } = parseKeystore(bytes, passwords);
  const at = (part: string): Place => ({ source, kind: format.toUpperCase(), part });
  const trusted = entries.filter(({ key }) => !key).flatMap(({ certificates }) => certificates);
  const empty = { certificates: [], keys: [] };
  return [
    ...entries.flatMap(({ alias, key, certificates }) =>
      key ? { place: at(alias), certificates: [...certificates], keys: [key] } : [],
    ),
    ...(trusted.length > 0 ? [{ ...empty, place: at("certificates"), certificates: trusted, isTrustStore: true }] : []),
    ...otherAliases.map((alias) => ({
      ...empty,
      place: at(alias),
      findings: [note("OTHER_ENTRY", "It is neither a certificate nor a private key.")],
    })),
  ];
}

export function judgeHoldings(holdings: readonly Holding[], now: number): Item[] {
  const pool = distinct(holdings.flatMap(({ certificates }) => certificates));
  const subjects = new Map(holdings.map((holding) => [holding, subjectOf(holding)]));
  const above = new Map(
    [...subjects.values()].flatMap((subject) => (subject ? [[subject, issuersOf(subject, pool)] as const] : [])),
  );
  const usedRoots = new Set(
    [...above].flatMap(([subject, { root }]) =>
      root && root.fingerprint !== subject.fingerprint ? root.fingerprint : [],
    ),
  );
  const rootFiles = holdings.filter(
    ({ certificates }) => certificates.length > 0 && certificates.every((each) => each.isCa && isSelfSigned(each)),
  );
  const idleRoots = rootFiles.find(
    ({ certificates }) => !certificates.some(({ fingerprint }) => usedRoots.has(fingerprint)),
  );

  const trustOf = (certificate: Certificate): Finding[] => {
    if (isSelfSigned(certificate)) return [];
    const { chain = [], root } = above.get(certificate) ?? {};
    if (root) return [judgeTrust(certificate, chain, [root], `the root "${root.subject.text}"`, now)];
    const missing = (chain.at(-1) ?? certificate).issuer.text;
    if (pool.some(({ subject }) => subject.text === missing)) {
      return [
        problem("UNTRUSTED_CHAIN", `The "${missing}" in the input did not sign it, but another CA of that name.`),
      ];
    }
    // Roots that vouch for nothing else in the input can only have been given for this certificate.
    if (idleRoots) return [judgeTrust(certificate, chain, idleRoots.certificates, title(idleRoots.place), now)];
    return [note("CHAIN_UNCHECKED", `"${missing}" is not in the input, so the chain is checked only up to it.`)];
  };

  return holdings.flatMap((holding): Item[] => {
    const { place, certificates, keys, findings = [] } = holding;
    const certificate = subjects.get(holding);
    const keyFindings = keys
      .filter((key) => !certificate || !keyMatches(certificate, key))
      .map((key) => judgeLooseKey(key, pool));
    if (!certificate) {
      return [
        { place, bundle: certificates.length > 0 ? certificates : undefined, findings: [...findings, ...keyFindings] },
      ];
    }
    const { chain = [], root } = above.get(certificate) ?? {};
    const onPath = new Set([certificate, ...chain, root].map((each) => each?.fingerprint));
    const [own, others] = [true, false].map((wanted) =>
      certificates.filter((each) => each !== certificate && onPath.has(each.fingerprint) === wanted),
    );
    const keyHolder = [holding, ...holdings].find((each) => each.keys.some((key) => keyMatches(certificate, key)));
    const fit = [
      ...(keyHolder ? [judgeKey(certificate, keyHolder.keys, title(keyHolder.place))] : []),
      ...keyFindings,
      ...trustOf(certificate),
    ];
    const item = { place, certificate, chain: own, findings: fit };
    if (!others?.length) return [item];
    return [
      item,
      {
        place: { ...place, part: "other certificates" },
        bundle: others,
        findings: [warning("STRAY_CERTIFICATES", "These are not part of its chain.")],
      },
    ];
  });
}

/** The certificate that a holding is about. A trust store or a bundle has none. */
function subjectOf(holding: Holding): Certificate | undefined {
  return holding.isTrustStore ? undefined : arrange([holding]).certificate;
}

function judgeLooseKey(key: string, pool: readonly Certificate[]): Finding {
  const publicKey = publicKeyOf(key);
  const described = `The private key (${describeKey(publicKey)})`;
  const owner = pool.find((certificate) => certificate.publicKey.equals(publicKey));
  if (owner) return ok("KEY_MATCHES", `${described} belongs to "${owner.subject.text}".`);
  if (pool.length === 0) return note("KEY_UNCHECKED", `${described} came with no certificate.`);
  return problem("KEY_MISMATCH", `${described} belongs to none of the certificates in the input.`);
}
