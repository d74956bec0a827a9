// The report as people read it.
import { printable } from "../../errors";
import { formatTime } from "../../formats/duration";
import type { Certificate } from "../../x509/certificate";
import { permittedDomains } from "../../x509/constraints";
import { listNames } from "../../x509/names";
import { roleOf } from "../certificate-json";
import type { Paint } from "../terminal";
import { relative } from "../words";
import { type Finding, type Item, title } from "./item";

const BAR_WIDTH = 32;
const COLOURS = { ok: "green", note: "dim", warning: "yellow", problem: "red" } as const;

type Row = readonly [label: string, text: string | undefined];

export function describeItem(item: Item, now: number, paint: Paint): string {
  const { place, certificate, stated, renewAt, chain = [], bundle = [] } = item;
  const brief = (each: Certificate): string => `${each.subject.text}, until ${formatTime(each.notAfter)}`;
  const moment = (time: Date | undefined): string | undefined => time && `${formatTime(time)}  ${relative(time, now)}`;
  const rows: Row[] = [
    ...(certificate ? identityRows(certificate) : [["issuer", stated?.issuer] as const]),
    ...chain.map((ca): Row => ["chain", brief(ca)]),
    ["starts", moment(certificate?.notBefore)],
    ["renews", moment(renewAt)],
    ["ends", moment((certificate ?? stated)?.notAfter)],
    ["timeline", certificate && timeline(certificate, renewAt, now)],
    ...bundle.map((each): Row => [roleOf(each), `${timeline(each, undefined, now)} ${brief(each)}`]),
  ];
  const origin = place.name === undefined ? place.kind : place.source;
  return [
    paint("bold", printable(title(place))) + (origin ? paint("dim", ` (${printable(origin)})`) : ""),
    ...rows.flatMap(([label, text]) => (text ? `  ${label.padEnd(11)}${printable(text)}` : [])),
    ...item.findings.map((finding) => `  ${levelOf(finding, paint, 11)}${printable(finding.message)}`),
    "",
  ].join("\n");
}

export function describeFinding({ place }: Item, finding: Finding, paint: Paint): string {
  const where = place.name === undefined ? title(place) : `${place.source}: ${title(place)}`;
  return `${levelOf(finding, paint, 9)}${printable(`${where}: ${finding.message}`)}\n`;
}

function levelOf({ level }: Finding, paint: Paint, width: number): string {
  return paint(COLOURS[level], level.padEnd(width));
}

function identityRows(certificate: Certificate): Row[] {
  const { maxPathLength } = certificate;
  return [
    [roleOf(certificate), certificate.subject.text || "(no subject)"],
    ["names", listNames(certificate).join(", ")],
    ["issuer", certificate.issuer.text],
    ["key", certificate.keyType],
    ["usages", certificate.usages?.join(", ")],
    ["permits", permittedDomains(certificate).join(", ")],
    ["CAs below", maxPathLength === undefined ? undefined : `at most ${maxPathLength}`],
    ["SHA-256", certificate.fingerprint],
  ];
}

/** `#` is the time that has passed, and `|` the renewal. */
function timeline({ notBefore, notAfter }: Certificate, renewAt: Date | undefined, now: number): string {
  const lifetime = Math.max(notAfter.getTime() - notBefore.getTime(), 1);
  const column = (time: number): number => ((time - notBefore.getTime()) / lifetime) * BAR_WIDTH;
  const renewal = renewAt && Math.floor(column(renewAt.getTime()));
  const cells = Array.from({ length: BAR_WIDTH }, (_, at): string => (at < column(now) ? "#" : "."));
  if (renewal !== undefined && renewal in cells) cells[renewal] = "|";
  return `[${cells.join("")}]`;
}
