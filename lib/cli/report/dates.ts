// Judges items by the calendar.
import { DAY, formatDuration, formatTime } from "../../formats/duration";
import type { Certificate } from "../../x509/certificate";
import { relative } from "../words";
import { type Finding, type Item, problem, warning } from "./item";

const DEFAULT_WINDOW = 30 * DAY;

export interface Calendar {
  readonly now: number;
  /** Whatever ends this soon is due too. */
  readonly within?: number;
}

interface Span {
  readonly notBefore?: Date;
  readonly notAfter: Date;
  readonly renewAt?: Date;
}

export function judgeDates(item: Item, calendar: Calendar): Finding[] {
  const { certificate, stated, renewAt, chain = [], bundle = [] } = item;
  const own = certificate ?? stated;
  const latest = new Map<string, number>();
  // Roots replace one another, while a pin is replaced only by another of the same peer.
  const lineOf = ({ isCa, subject }: Certificate): string => (isCa ? "" : `peer ${subject.text}`);
  for (const each of bundle) latest.set(lineOf(each), Math.max(latest.get(lineOf(each)) ?? 0, each.notAfter.getTime()));

  return [
    own && judge("It", { ...own, renewAt }, calendar),
    // An issuer that outlasts the certificate adds nothing, and a link is allowed to end early.
    ...chain.map((ca) =>
      item.rotates || (own && ca.notAfter >= own.notAfter)
        ? undefined
        : judge(`Its CA "${ca.subject.text}"`, ca, calendar),
    ),
    ...bundle.map((each) => {
      // Roots and pins are handed out ahead of their use, so only their end counts.
      const found = judge(`"${each.subject.text}"`, each, calendar, true);
      if (!item.rotates || each.notAfter.getTime() === latest.get(lineOf(each))) return found;
      return found?.code === "EXPIRED"
        ? warning(found.code, `${found.message} A later one is trusted too.`)
        : undefined;
    }),
  ].filter((found) => found !== undefined);
}

function judge(
  subject: string,
  { notBefore, notAfter, renewAt }: Span,
  { now, within }: Calendar,
  mayBeEarly = false,
): Finding | undefined {
  const when = (time: Date): string => `${formatTime(time)} (${relative(time, now)})`;
  const left = notAfter.getTime() - now;
  if (left <= 0) return problem("EXPIRED", `${subject} expired at ${when(notAfter)}.`);
  if (notBefore && now < notBefore.getTime() && !mayBeEarly) {
    return problem("NOT_YET_VALID", `${subject} is not valid until ${when(notBefore)}.`);
  }
  if (renewAt && now >= renewAt.getTime()) {
    return problem(
      "DUE",
      `${subject} has been due for renewal since ${when(renewAt)}, and expires ${relative(notAfter, now)}.`,
    );
  }
  const lifetime = notBefore ? notAfter.getTime() - notBefore.getTime() : Infinity;
  const window = within ?? (renewAt ? 0 : Math.min(DEFAULT_WINDOW, lifetime / 3));
  if (left > window) return undefined;
  return problem("DUE", `${subject} expires at ${when(notAfter)}, which is within ${formatDuration(window, 2)}.`);
}
