// Certificate, key and keystore files. They are judged together, as `tls.crt`, `tls.key` and `ca.crt` would be.
import { Multimap } from "../../formats/multimap";
import { issuersOf } from "../../x509/arrange";
import { type Certificate, distinct } from "../../x509/certificate";
import { isSelfSigned } from "../../x509/chain";
import { describeKey, EXPLICIT_CURVE, keyMatches, publicKeyOf } from "../../x509/keys";
import { judgeKey, judgeTrust } from "./fit";
import { type Holding, subjectOf } from "./holdings";
import { type Finding, type Item, leftOut, note, ok, problem, title, warning } from "./item";

/** `neighbours` are judged elsewhere. Where they are given, the files share an object and need not belong together. */
export function judgeHoldings(holdings: readonly Holding[], now: number, neighbours?: readonly Certificate[]): Item[] {
  const files = new Files(holdings, now, neighbours);
  return holdings.flatMap((holding) => files.judge(holding));
}

function idOf(publicKey: Buffer): [string] {
  return [publicKey.toString("base64")];
}

class Files {
  readonly #bySubject = new Multimap<Certificate>();
  readonly #byPublicKey = new Multimap<Certificate>();
  readonly #keyHolders = new Multimap<Holding>();
  readonly #subjects = new Map<Holding, { certificate: Certificate } & ReturnType<typeof issuersOf>>();
  /** Roots that vouch for nothing else in the input can only have been given for what lacks one. */
  readonly #idleRoots?: Holding;
  /** Whether a key that belongs to nothing must have been meant for a certificate here. */
  readonly #expectsKey: boolean;
  readonly #hasExplicitCurve: boolean;
  /** Whether these are the values of one object. */
  readonly #isMounted: boolean;
  /** The CAs that come only in the chain of a certificate which has no key. */
  readonly #aboveKeyless = new Set<string>();

  constructor(
    holdings: readonly Holding[],
    private readonly now: number,
    neighbours: readonly Certificate[] | undefined,
  ) {
    const pool = distinct(holdings.flatMap(({ certificates }) => certificates));
    for (const each of pool) this.#bySubject.add([each.subject.text], each);
    for (const each of [...pool, ...(neighbours ?? [])]) this.#byPublicKey.add(idOf(each.publicKey), each);
    const usedRoots = new Set<string>();
    for (const holding of holdings) {
      for (const key of holding.keys) this.#keyHolders.add(idOf(publicKeyOf(key)), holding);
      const certificate = subjectOf(holding);
      if (!certificate) continue;
      const above = issuersOf(certificate, this.#possibleIssuersOf(certificate));
      this.#subjects.set(holding, { certificate, ...above });
      if (above.root && above.root.fingerprint !== certificate.fingerprint) usedRoots.add(above.root.fingerprint);
    }
    const isIdleRoot = (each: Certificate): boolean =>
      each.isCa && !usedRoots.has(each.fingerprint) && isSelfSigned(each);
    this.#idleRoots = holdings.find(
      ({ certificates, isEmbedded }) => !isEmbedded && certificates.length > 0 && certificates.every(isIdleRoot),
    );
    const keyless = [...this.#subjects].filter(
      ([{ isEmbedded }, { certificate }]) => !isEmbedded && !certificate.isCa && !this.#keyHolderOf(certificate),
    );
    for (const [{ certificates }] of keyless) for (const each of certificates) this.#aboveKeyless.add(each.fingerprint);
    for (const { certificate } of this.#subjects.values()) this.#aboveKeyless.delete(certificate.fingerprint);
    this.#isMounted = neighbours !== undefined;
    this.#expectsKey = neighbours ? keyless.length > 0 : pool.length > 0;
    this.#hasExplicitCurve = pool.some(({ keyType }) => keyType === EXPLICIT_CURVE);
  }

  judge(holding: Holding): Item[] {
    const { place, certificates, keys } = holding;
    const { certificate, chain = [], root } = this.#subjects.get(holding) ?? {};
    const keyFindings = keys
      .filter((key) => !certificate || !keyMatches(certificate, key))
      .map((key) => this.#judgeKey(key, holding));
    const findings = [...(holding.findings ?? []), ...keyFindings];
    const common = { place, keys: keys.length - keyFindings.filter(({ unchecked }) => unchecked).length };
    if (!certificate) return [{ ...common, bundle: certificates.length > 0 ? certificates : undefined, findings }];

    const onPath = new Set([certificate, ...chain, root].map((each) => each?.fingerprint));
    const own = certificates.filter((each) => each !== certificate && onPath.has(each.fingerprint));
    const others = certificates.filter((each) => !onPath.has(each.fingerprint));
    const keyHolder = keys.some((key) => keyMatches(certificate, key)) ? holding : this.#keyHolderOf(certificate);
    if (keyHolder) {
      // Of several keys in one value, a server takes the first.
      const offered = this.#isMounted && !keyHolder.isEmbedded ? keyHolder.keys.slice(0, 1) : keyHolder.keys;
      findings.unshift(judgeKey(certificate, offered, title(keyHolder.place)));
    }
    findings.push(...this.#judgeTrust(certificate, chain, root, holding));
    const item = { ...common, certificate, chain: own, hasKey: keyHolder !== undefined, findings };
    if (others.length === 0) return [item];
    const stray = warning("STRAY_CERTIFICATES", "These are not part of its chain.");
    const part = place.name !== undefined && place.part ? `${place.part}, other certificates` : "other certificates";
    return [item, { place: { ...place, part }, bundle: others, findings: [stray] }];
  }

  #keyHolderOf({ publicKey }: Certificate): Holding | undefined {
    return this.#keyHolders.get(idOf(publicKey))[0];
  }

  /** By name alone, so that thousands of files are not each compared with all. */
  #possibleIssuersOf({ issuer }: Certificate): Certificate[] {
    const names = new Set([issuer.text]);
    const found: Certificate[] = [];
    for (const name of names) {
      for (const each of this.#bySubject.get([name])) {
        found.push(each);
        names.add(each.issuer.text);
      }
    }
    return found;
  }

  #judgeTrust(
    certificate: Certificate,
    chain: Certificate[],
    root: Certificate | undefined,
    { isEmbedded }: Holding,
  ): Finding[] {
    if (isSelfSigned(certificate)) return [];
    if (root) return [judgeTrust(certificate, chain, [root], `the root "${root.subject.text}"`, this.now)];
    const missing = (chain.at(-1) ?? certificate).issuer.text;
    if (!isEmbedded && this.#bySubject.get([missing]).length > 0) {
      return [
        problem("UNTRUSTED_CHAIN", `The "${missing}" in the input did not sign it, but another CA of that name.`),
      ];
    }
    const idle = isEmbedded ? undefined : this.#idleRoots;
    if (idle) return [judgeTrust(certificate, chain, idle.certificates, title(idle.place), this.now)];
    return [note("CHAIN_UNCHECKED", `"${missing}" is not beside it, so the chain is checked only up to that.`)];
  }

  #judgeKey(key: string, { isEmbedded, certificateFile }: Holding): Finding {
    const publicKey = publicKeyOf(key);
    const described = `The private key (${describeKey(publicKey)})`;
    const [owner] = this.#byPublicKey.get(idOf(publicKey));
    const named = certificateFile?.certificates;
    if (named?.length && !this.#hasExplicitCurve && !named.some((each) => each.publicKey.equals(publicKey))) {
      return problem("KEY_MISMATCH", `${described} does not belong to ${certificateFile?.name}.`);
    }
    if (owner && this.#aboveKeyless.has(owner.fingerprint) && !isEmbedded) {
      return problem("KEY_MISMATCH", `${described} is that of the CA "${owner.subject.text}", not of its leaf.`);
    }
    if (owner) return ok("KEY_MATCHES", `${described} belongs to "${owner.subject.text}".`);
    if (this.#expectsKey && !isEmbedded && !this.#hasExplicitCurve) {
      return problem("KEY_MISMATCH", `${described} belongs to none of the certificates in the input.`);
    }
    return leftOut("key", note("KEY_UNCHECKED", `${described} came with no certificate to compare it with.`));
  }
}
