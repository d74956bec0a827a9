// All that the command reads from and writes to its process.
import { about, CertloomError, type ErrorCode, printable } from "../errors";
import { readFile, showPath } from "../toolkit/files";
import { requireSize } from "../x509/limits";

/** The parts of `process` that the command uses. */
export interface Host {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly stdin: AsyncIterable<Buffer | string> & { readonly isTTY?: boolean };
  readonly stdout: { write(data: string | Uint8Array): unknown; readonly isTTY?: boolean };
  readonly stderr: { write(text: string): unknown };
}

export interface Input {
  /** Fit for a message. */
  readonly name: string;
  /** Undefined for standard input. */
  readonly path?: string;
  readonly bytes: Buffer;
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };
export type Paint = (style: keyof typeof STYLES, text: string) => string;

export const EXIT = { sound: 0, unsound: 1, unusable: 2 } as const;

export class Terminal {
  status: number = EXIT.sound;
  readonly errors: { code: ErrorCode; message: string }[] = [];
  /** What is odd about the password that was given, should it prove wrong. */
  passwordHint = "";
  #hasReadStdin = false;

  constructor(
    readonly host: Host,
    readonly wantsJson: boolean,
  ) {}

  readonly paint: Paint = (style, text) => {
    const { stdout, env } = this.host;
    return stdout.isTTY && !env.NO_COLOR && env.TERM !== "dumb" ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
  };

  /** Prints `data` under `--json`, else the lines, in which nothing can act on the terminal. */
  report(data: object, lines: readonly string[]): void {
    if (this.wantsJson) this.json(data);
    else this.host.stdout.write(lines.map((line) => `${printable(line)}\n`).join(""));
  }

  json(data: object): void {
    // JSON.stringify leaves C1 controls and direction marks as they are.
    const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
    const text = JSON.stringify(data, undefined, 2).replace(/[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu, (char) =>
      char.split("").map(escape).join(""),
    );
    this.host.stdout.write(`${text}\n`);
  }

  complain(message: string): void {
    this.host.stderr.write(`certloom: ${printable(message)}\n`);
  }

  /** Reports input that cannot be used, which decides the exit status. */
  refuse({ code, message }: CertloomError): void {
    if (code === "PASSWORD_REQUIRED") message += " The command takes it from --password-file or CERTLOOM_PASSWORD.";
    if (code === "WRONG_PASSWORD") message += this.passwordHint;
    this.errors.push({ code, message });
    this.complain(message);
    this.status = EXIT.unusable;
  }

  /** A file, or standard input for `-`. */
  async read(file: string): Promise<Input> {
    if (file !== "-") return { name: showPath(file), path: file, bytes: readFile(file) };
    if (this.#hasReadStdin) throw new CertloomError("INVALID_OPTION", '"-" is named twice. Put one input in a file.');
    this.#hasReadStdin = true;
    const pieces: Buffer[] = [];
    let size = 0;
    for await (const piece of this.host.stdin) {
      size += piece.length;
      about("stdin", () => requireSize(size));
      pieces.push(Buffer.from(piece));
    }
    return { name: "stdin", bytes: Buffer.concat(pieces) };
  }
}
