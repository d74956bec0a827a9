// Parsers that check one option and return it normalised. Their messages name the option, the value and the fix.
import { about, CertloomError, show } from "../errors";
import { isRecord } from "../formats/json";

export type Parser<T> = ((value: unknown, path: string) => T) & { readonly required?: true };
export type Fields = Readonly<Record<string, Parser<unknown>>>;
export type Parsed<F extends Fields> = {
  [K in keyof F as F[K] extends { required: true } ? K : never]: ReturnType<F[K]>;
} & {
  [K in keyof F as F[K] extends { required: true } ? never : K]?: ReturnType<F[K]>;
};

export function invalid(path: string, value: unknown, fix: string): CertloomError {
  return new CertloomError("INVALID_OPTION", `${path} is ${show(value)}. ${fix}`);
}

export function missing(path: string, fix = "Set it."): CertloomError {
  return new CertloomError("MISSING_OPTION", `${path} is required. ${fix}`);
}

export function conflict(first: string, second: string, fix: string): CertloomError {
  return new CertloomError("CONFLICTING_OPTIONS", `${first} cannot be combined with ${second}. ${fix}`);
}

export function required<T>(parser: Parser<T>): Parser<T> & { required: true } {
  return Object.assign((value: unknown, path: string) => parser(value, path), { required: true as const });
}

export function where<T>(accepts: (value: unknown) => boolean, fix: string): Parser<T> {
  return (value, path) => {
    if (!accepts(value)) throw invalid(path, value, fix);
    return value as T;
  };
}

export const anyText = where<string>((value) => typeof value === "string", "Use a string.");
export const text = where<string>(
  (value) => typeof value === "string" && value !== "",
  "Use a string with text in it.",
);
export const flag = where<boolean>((value) => typeof value === "boolean", "Use true or false.");
export const kubeValue = where<Record<string, unknown>>(isRecord, "Use an object, as in Kubernetes.");

export function matching(pattern: RegExp, fix: string): Parser<string> {
  return where((value) => typeof value === "string" && pattern.test(value), fix);
}

export function integer(least: number, most: number): Parser<number> {
  const inRange = (value: unknown): boolean =>
    Number.isInteger(value) && Number(value) >= least && Number(value) <= most;
  return where(inRange, `Use a whole number from ${least} to ${most}.`);
}

export function oneOf<const T extends string>(...choices: readonly T[]): Parser<T> {
  return where((value) => choices.includes(value as T), `Use one of ${choices.map(show).join(", ")}.`);
}

/** Passes a parsed value on to a function that checks or converts it further. */
export function refined<T, U>(parser: Parser<T>, refine: (value: T) => U): Parser<U> {
  return (value, path) => {
    const parsed = parser(value, path);
    return about(path, () => refine(parsed));
  };
}

export function list<T>(item: Parser<T>): Parser<T[]> {
  return (value, path) => {
    if (!Array.isArray(value)) throw invalid(path, value, "Use a list.");
    return value.map((each, index) => item(each, `${path}[${index}]`));
  };
}

/** A list whose order and repeats mean nothing. */
export function setOf<T extends string>(item: Parser<T>): Parser<T[]> {
  return (value, path) => [...new Set(list(item)(value, path))].sort();
}

export function record<T>(key: Parser<string>, item: Parser<T>): Parser<Record<string, T>> {
  return (value, path) => {
    if (!isRecord(value)) throw invalid(path, value, "Use an object.");
    const names = Object.keys(value).sort();
    return Object.fromEntries(
      names.map((name) => [key(name, `a key of ${path}`), item(value[name], `${path}.${name}`)]),
    );
  };
}

export function object<F extends Fields>(fields: F): Parser<Parsed<F>> {
  const entries = Object.entries(fields);
  return (value, path) => {
    if (!isRecord(value)) throw invalid(path || "the options", value, "Use an object.");
    const pathOf = (name: string): string => (path ? `${path}.${name}` : name);
    for (const name in value) {
      if (!Object.hasOwn(fields, name) && value[name] !== undefined) throw unknown(pathOf(name), name, fields);
    }
    const parsed: Record<string, unknown> = {};
    for (const [name, parser] of entries) {
      if (value[name] !== undefined && value[name] !== null) parsed[name] = parser(value[name], pathOf(name));
      else if (parser.required) throw missing(pathOf(name));
    }
    return parsed as Parsed<F>;
  };
}

/** An object in which exactly one of the fields is set. */
export function choice<F extends Fields>(fields: F): Parser<Parsed<F>> {
  return (value, path) => {
    const parsed = object(fields)(value, path);
    if (Object.keys(parsed).length === 1) return parsed;
    throw invalid(path, value, `Set exactly one of ${Object.keys(fields).join(", ")}.`);
  };
}

/** `false`, or options, where `true` stands for none. */
export function switchable<T>(options: Parser<T>): Parser<T | false> {
  return (value, path) => (value === false ? false : options(value === true ? {} : value, path));
}

function unknown(path: string, name: string, fields: Fields): CertloomError {
  const names = Object.keys(fields);
  return new CertloomError("UNKNOWN_OPTION", `${show(path)} is not an option. ${suggestion(name, names)}`);
}

export function suggestion(name: string, known: readonly string[]): string {
  const distances = known.map((each) => editDistance(name.slice(0, 64).toLowerCase(), each.toLowerCase()));
  const least = Math.min(...distances);
  const nearest = `Did you mean ${show(known[distances.indexOf(least)])}?`;
  return least <= 3 || known.length > 40 ? nearest : `${nearest} The choices are ${known.join(", ")}.`;
}

/** Two letters that have changed places count as one edit. */
function editDistance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, index) => index)];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Infinity;
  for (let i = 0; i < from.length; i++) {
    const row = (rows[i + 1] = [i + 1]);
    for (let j = 0; j < to.length; j++) {
      const swapped = from[i] === to[j - 1] && from[i - 1] === to[j] ? at(i - 1, j - 1) + 1 : Infinity;
      row.push(Math.min(at(i + 1, j) + 1, at(i, j + 1) + 1, at(i, j) + Number(from[i] !== to[j]), swapped));
    }
  }
  return at(from.length, to.length);
}
