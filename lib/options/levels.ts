// The defaults chain: a component's options, its CA's defaults, the platform's config, then the built-in default.
import { about } from "../errors";
import { isPlainObject, isRecord } from "../formats/json";
import type { SubjectSpec } from "../x509/subject";
import { type Fields, invalid, object } from "./schema";

/** Values from one place in the chain below the component's own options. */
export interface Level {
  /** How an error names that place. */
  readonly source: string;
  readonly values: unknown;
}

/** Where a component stands. */
export interface Context {
  /** The construct id or resource name. */
  readonly id: string;
  /** The namespace to use when the options have none. */
  readonly namespace?: string;
  /** Nearest first. */
  readonly levels: readonly Level[];
}

const MERGED_BY_KEY = ["labels", "annotations", "subject", "rotation", "monitoring", "pod"];

/** The options with what they leave unset filled in from the levels. Nothing is checked. */
export function mergeLevels<T extends object>(options: T, levels: readonly Level[]): T {
  return levels.reduce((near, { values }) => (isRecord(values) ? fillIn(near, values) : near), options);
}

function fillIn<T extends object>(near: T, far: Record<string, unknown>): T {
  const merged = { ...near } as Record<string, unknown>;
  for (const [name, value] of Object.entries(far)) {
    const own = merged[name] === true && isPlainObject(value) && MERGED_BY_KEY.includes(name) ? {} : merged[name];
    merged[name] =
      MERGED_BY_KEY.includes(name) && isPlainObject(own) && isPlainObject(value) ? fillIn(own, value) : (own ?? value);
  }
  return merged as T;
}

/** Checks each level alone, so that an error can say where the bad value was set. */
export function checkLevels(levels: readonly Level[], policy: Fields): void {
  for (const { source, values } of levels) {
    if (values !== undefined) about(`in ${source}`, () => checkPolicy(values, policy, ""));
  }
}

export function checkPolicy(values: unknown, policy: Fields, path: string): void {
  const { subject } = object(policy)(values, path) as { subject?: SubjectSpec };
  const prefix = path && `${path}.`;
  if (subject?.exact) {
    const fix =
      "A string is one certificate's whole name. Set it on the component, or give attributes here as an object.";
    throw invalid(`${prefix}subject`, subject.exact.literal, fix);
  }
  if (subject?.commonName === undefined) return;
  const name = `${prefix}subject.commonName`;
  throw invalid(name, subject.commonName, "Defaults take policy only: set a name on the component itself.");
}

/** The option's name, and the place that set it where that is not the component. */
export function withSource(name: string, options: object, levels: readonly Level[]): string {
  const sets = (values: unknown): boolean => isRecord(values) && values[name] !== undefined;
  const level = sets(options) ? undefined : levels.find(({ values }) => sets(values));
  return level ? `${name} (set in ${level.source})` : name;
}
