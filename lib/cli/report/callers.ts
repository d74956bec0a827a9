// Judges each webhook, conversion and APIService as the API server will: its caBundle, and the server that it calls.
import { rootCertificates } from "node:tls";
import { unlessRefused } from "../../errors";
import { textOf } from "../../formats/json";
import { type Caller, Wiring } from "../../kube/wiring";
import { type Certificate, certificatesIn } from "../../x509/certificate";
import type { Awaited } from "./awaited";
import { pathOf } from "./fit";
import { type Finding, type Item, leftOut, note, problem, title, warning } from "./item";
import { certificatesAsMounted, decodeField } from "./loading";
import { type Manifest, orUnreadable, unreadable, valueOf } from "./manifests";
import { MAX_SERVERS, Servers } from "./servers";
import { type Answer, answerTo, judgeServer } from "./serving";

export function callerItems(
  manifests: readonly Manifest[],
  held: readonly Item[],
  awaited: Awaited,
  now: number,
): Item[] {
  const byObject = new Map(manifests.map((manifest) => [manifest.object, manifest]));
  const wiring = new Wiring(byObject.keys());
  const servers = new Servers(held, wiring);
  return wiring.callers.flatMap((caller) => {
    const manifest = byObject.get(caller.object);
    if (!manifest) return [];
    const place = { ...manifest.place, part: textOf(caller.field.webhook?.name) ?? "caBundle" };
    const encoded = valueOf(caller.field.caBundle ?? "");
    const bytes = encoded === undefined ? undefined : decodeField(encoded);
    if (!bytes) return [unreadable(place, "its caBundle is not base64, or has spaces in it. Encode the PEM.")];
    // Kubebuilder's placeholder is a lone newline.
    if (bytes.toString().trim() === "") {
      const isInjected = awaited.injects(manifest);
      const findings = judgeMissingBundle(caller, answerTo(caller, [], servers, now), { isInjected, now });
      return findings.length > 0 ? [{ place, isAwaited: isInjected || manifest.isOurs, findings }] : [];
    }
    return orUnreadable(place, () => {
      const bundle = certificatesAsMounted("caBundle", bytes);
      const findings = judgeBundle(caller, bundle, answerTo(caller, bundle, servers, now), now);
      return [{ place, bundle, rotates: true, findings }];
    });
  });
}

function judgeBundle(
  { field, host = "its address" }: Caller,
  bundle: readonly Certificate[],
  { servers, findings: found }: Answer,
  now: number,
): Finding[] {
  const findings = [...found, ...servers.slice(0, MAX_SERVERS).flatMap((server) => judgeServer(server, bundle, now))];
  if (field.insecureSkipTLSVerify) {
    findings.push(problem("UNUSABLE", "It has insecureSkipTLSVerify too, which the API server refuses. Remove that."));
  }
  if (servers.length > MAX_SERVERS) {
    findings.push(
      leftOut("bundle", warning("UNCHECKED", `Only ${MAX_SERVERS} of the certificates for ${host} were checked.`)),
    );
  }
  if (servers.length === 0 && !found.some(({ level }) => level === "problem")) {
    findings.push(leftOut("bundle", note("SERVER_UNCHECKED", `No certificate in the input is valid for ${host}.`)));
  }
  return findings;
}

function judgeMissingBundle(
  { field, host }: Caller,
  { servers, findings }: Answer,
  { isInjected, now }: { isInjected: boolean; now: number },
): Finding[] {
  if (field.insecureSkipTLSVerify) {
    return [warning("VERIFICATION_OFF", "It has insecureSkipTLSVerify, so any server will do.")];
  }
  // Without a bundle the API server trusts the public roots, which can vouch for a URL.
  const untrusted = servers.find(
    ({ certificate, chain = [] }) => field.service || !pathOf(certificate, chain, publicRoots(), now).path,
  );
  if (untrusted && !isInjected) {
    const message = `It has no caBundle, so the API server will not trust ${title(untrusted.place)}.`;
    return [...findings, problem("BUNDLE_MISSING", message)];
  }
  // An APIService with no Service is the API server's own.
  if (!field.service && !isInjected) return [...findings];
  const message = `It has no caBundle for ${host ?? "its Service"}. One may be injected in the cluster.`;
  return [...findings, leftOut("bundle", note("BUNDLE_MISSING", message))];
}

function publicRoots(): readonly Certificate[] {
  return unlessRefused(() => certificatesIn(rootCertificates.join("\n"))) ?? [];
}
