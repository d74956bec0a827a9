import { X509Certificate } from "node:crypto";
import { planCa } from "../../lib/plan/ca";
import { planLeaf } from "../../lib/plan/leaf";
import { resolveCa } from "../../lib/options/ca";
import { resolveCertificate } from "../../lib/options/certificate";
import { resolveMesh } from "../../lib/options/mesh";
import { resolveWebhook } from "../../lib/options/webhook";
import { signerOf } from "../../lib/plan/trust";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const YEAR = 365 * DAY;
export const START = Date.UTC(2030, 0, 1);

const context = (more) => ({ id: "Demo", namespace: "apps", levels: [], ...more });
export const caSpec = (options = {}, more = {}) => resolveCa(options, context(more));
export const leafSpec = (options = {}, more = {}) => resolveCertificate({ service: "api", ...options }, context(more));
export const webhookSpec = (options = {}, more = {}) => resolveWebhook({ service: "api", ...options }, context(more));
export const meshSpec = (options = {}, more = {}) => resolveMesh({ peers: ["a", "b"], ...options }, context(more));

export const codes = ({ reasons }) => reasons.map(({ code }) => code);

/** One run of a deployment with a CA and a leaf. */
export function deploy(caOptions, leafOptions, previous, now) {
  const ca = planCa(caSpec(caOptions), previous?.ca.state, now);
  const signer = signerOf(ca.state);
  const leaf = planLeaf(leafSpec(leafOptions), previous?.leaf.state, signer, now);
  return { ca, leaf, signer, bundle: signer.bundle, served: leaf.state.certificate + leaf.state.chain };
}

const parsed = new Map();

/** Parsed by OpenSSL, and not by the code under test. */
export function certificates(pem): X509Certificate[] {
  return (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map((block) => {
    if (!parsed.has(block)) parsed.set(block, new X509Certificate(block));
    return parsed.get(block);
  });
}

export const inDate = (certificate, now) =>
  Date.parse(certificate.validFrom) <= now && now < Date.parse(certificate.validTo);

const verdicts = new WeakMap();

function isSignedBy(certificate, issuer) {
  if (certificate.issuer !== issuer.subject) return false;
  const known = verdicts.get(certificate) ?? verdicts.set(certificate, new Map()).get(certificate);
  if (!known.has(issuer)) known.set(issuer, certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey));
  return known.get(issuer);
}

/** Whether a client with `bundle` accepts `served`. Node does not expose constraints, so `admits` judges those. */
export function verifies(served, bundle, now, admits = (_ca, _below) => true) {
  const [leaf, ...chain] = certificates(served);
  const roots = certificates(bundle);
  const extend = (path) =>
    [...roots, ...chain].some(
      (ca) =>
        !path.includes(ca) &&
        ca.ca &&
        isSignedBy(path.at(-1), ca) &&
        inDate(ca, now) &&
        admits(ca, path) &&
        (roots.includes(ca) || extend([...path, ca])),
    );
  return inDate(leaf, now) && extend([leaf]);
}

/** The code and message of the error that `work` throws. */
export function refusal(work) {
  try {
    work();
  } catch (error) {
    return `${error.code} ${error.message}`;
  }
  return "accepted";
}
