// Whether a server's certificate suits its caller: name, usage, chain and bundle.
import type { Caller } from "../../kube/wiring";
import { namesHost } from "../../toolkit/verify";
import type { Certificate } from "../../x509/certificate";
import { describeTrust, pathOf } from "./fit";
import { type Finding, problem, title, warning } from "./item";
import { allowsServer, type Mounts, type Server, type Servers } from "./servers";

const MAX_NAMES_SHOWN = 4;

/** The certificates that will answer a caller, and what is wrong with their names or with how they get there. */
export interface Answer {
  readonly servers: readonly Server[];
  readonly findings: readonly Finding[];
}

/** A wrong name is a problem where the input shows that this is the Service's certificate, and else a warning. */
export function answerTo(caller: Caller, bundle: readonly Certificate[], index: Servers, now: number): Answer {
  const { host, service } = caller;
  if (host === undefined) return { servers: [], findings: [] };
  const isTrusted = ({ certificate, chain = [] }: Server): boolean =>
    Boolean(pathOf(certificate, chain, bundle, now).path);
  const mounts = index.mountedFor(caller);
  const mounted = judgeMounts(mounts, { ...caller, host }, isTrusted, { hasBundle: bundle.length > 0 });
  if (mounted.servers.length > 0 || mounted.findings.some(({ level }) => level === "problem")) return mounted;

  const valid = preferServers(index.validFor(host, service));
  if (valid[0]) return { servers: valid, findings: judgeReach(valid, caller, mounts) };
  // The pods have a certificate that the input does not show, which may be the right one.
  if (mounted.findings.length > 0 || mounts.unknown.length > 0) return mounted;

  const namesakes = service ? index.namedAfter(service) : [];
  const certain =
    index.withCommonName(host)[0] ?? namesakes.find((server) => isTrusted(server) || namesService(server, caller));
  if (certain) return { servers: [], findings: [wrongName(problem, certain, host)] };
  const neighbours = service && bundle.length > 0 ? index.inNamespace(service.namespace) : [];
  const likely = namesakes[0] ?? [...neighbours, ...index.issuedUnder(bundle)].find(isTrusted);
  return { servers: [], findings: likely ? [wrongName(warning, likely, host)] : [] };
}

function judgeMounts(
  { servers: offered, empty, unknown }: Mounts,
  caller: Caller & { host: string },
  isTrusted: (server: Server) => boolean,
  { hasBundle }: { hasBundle: boolean },
): Answer {
  const { host } = caller;
  const isValid = ({ certificate }: Server): boolean => namesHost(certificate, host);
  const servers = preferServers(offered.map(({ server }) => server).filter(isValid));
  const findings = servers
    .filter(({ hasKey }) => !hasKey)
    .map(({ place }) => problem("KEY_MISSING", `Its pods get ${title(place)} without its key.`));
  // Pods may mount several, as for their metrics. The one to name is the one that was this Service's.
  const others = offered
    .filter(({ server }) => !isValid(server))
    .sort((a, b) => Number(namesService(b.server, caller)) - Number(namesService(a.server, caller)));
  const certain = others.filter(({ isOnlyChoice }) => isOnlyChoice);
  const trusted = (certain.length > 0 ? certain : others).find(({ server }) => isTrusted(server));
  // A client certificate of another CA is for something else: such a pod makes its own, or reads it through the API.
  const meant = trusted ?? certain.find(({ server }) => allowsServer(server.certificate));
  const wrong = meant ?? certain[0];
  if (wrong) findings.push(wrongName(meant?.isOnlyChoice ? problem : warning, wrong.server, host));
  if (
    hasBundle &&
    offered.length === 0 &&
    empty[0] &&
    unknown.every(({ secret }) => secret.name === empty[0]?.place.name)
  ) {
    findings.push(problem("EMPTY", `Its pods mount ${title(empty[0].place)}, which has no certificate.`));
  }
  return { servers, findings };
}

/** A client's certificate may have the same names as the server's. */
function preferServers(candidates: readonly Server[]): readonly Server[] {
  const usable = candidates.filter(({ certificate }) => allowsServer(certificate));
  return usable.length > 0 ? usable : candidates;
}

/** A certificate with the right name serves nobody unless the pods can mount it. */
function judgeReach(valid: readonly Server[], { service }: Caller, { unknown, servers }: Mounts): Finding[] {
  const [first] = valid;
  if (!service || !first || valid.some(({ place }) => place.kind !== "Secret")) return [];
  if (valid.every(({ place }) => place.namespace !== undefined && place.namespace !== service.namespace)) {
    return [
      warning(
        "NOT_MOUNTED",
        `${title(first.place)} is for its Service, but pods in ${service.namespace} cannot mount it.`,
      ),
    ];
  }
  const instead = unknown[0]?.secret.name ?? servers[0]?.server.place.name;
  if (instead === undefined) return [];
  return [
    warning("NOT_MOUNTED", `The pods behind its Service mount the Secret ${instead}, and not ${title(first.place)}.`),
  ];
}

/** It has the Service's name in some namespace, as when the objects were moved after it was issued. */
function namesService({ certificate }: Server, { service }: Caller): boolean {
  return certificate.dnsNames.some(
    (name) => name.startsWith(`${service?.name}.`) && /^[^.]+\.[^.]+\.svc(\.|$)/.test(name),
  );
}

function wrongName(level: typeof problem, { certificate, place }: Server, host: string): Finding {
  const names = [...certificate.dnsNames, ...certificate.ipAddresses];
  const listed = names.slice(0, MAX_NAMES_SHOWN).join(", ") + (names.length > MAX_NAMES_SHOWN ? " and more" : "");
  const cause = names.length > 0 ? `is valid for ${listed}` : "has only a common name, which clients ignore";
  return level("WRONG_NAME", `It calls ${host}, but ${title(place)} ${cause}. Issue it for that name.`);
}

export function judgeServer(
  { certificate, chain = [], place, findings: own }: Server,
  bundle: readonly Certificate[],
  now: number,
): Finding[] {
  const found = pathOf(certificate, chain, bundle, now);
  const trust = describeTrust(found, "this caBundle");
  const findings = [{ ...trust, message: trust.message.replace(/^It/, () => title(place)) }];
  const unfit = (found.path ?? [certificate]).find((each) => !allowsServer(each));
  if (unfit) {
    const who = unfit === certificate ? title(place) : `"${unfit.subject.text}", above ${title(place)},`;
    findings.push(problem("WRONG_USAGE", `${who} is not for servers. Issue it with the usage "server".`));
  }
  if (own.some(({ code }) => code === "NOT_PEM")) {
    findings.push(problem("UNREADABLE", `${title(place)} is DER. Store PEM.`));
  }
  return findings;
}
