import { Readable } from "node:stream";
import { run } from "../../lib/cli/program";
import type { Finding } from "../../lib/cli/report/item";
import { now } from "../x509/fixtures";

interface Setting {
  stdin?: string | Buffer;
  env?: Record<string, string>;
  isTTY?: boolean;
}

/** Runs the command in this process. */
export async function certloom(args: string[], { stdin = "", env = {}, isTTY }: Setting = {}) {
  const [out, err]: [Buffer[], string[]] = [[], []];
  const status = await run(args, {
    env,
    stdin: Object.assign(Readable.from([Buffer.from(stdin)]), { isTTY }),
    stdout: { write: (data) => out.push(Buffer.from(data)), isTTY },
    stderr: { write: (text) => err.push(text) },
  });
  const bytes = Buffer.concat(out);
  return { status, bytes, stdout: bytes.toString(), stderr: err.join("") };
}

export const asOf = (time: Date = now): string[] => ["--at", time.toISOString()];

/** The exit status of `check`, and the codes that it found at each level. */
export async function check(args: string[], setting: Setting & { at?: Date } = {}) {
  const { status, stdout, stderr } = await certloom(["check", "--json", ...asOf(setting.at), ...args], setting);
  const { items = [], sound } = JSON.parse(stdout) as {
    items?: { findings: Finding[]; [field: string]: unknown }[];
    sound?: boolean;
  };
  const codes = (wanted: Finding["level"]) =>
    items.flatMap(({ findings }) => findings).flatMap(({ level, code }) => (level === wanted ? code : []));
  return {
    status,
    stderr,
    sound,
    items,
    notes: codes("note"),
    problems: codes("problem"),
    warnings: codes("warning"),
    oks: codes("ok"),
  };
}
