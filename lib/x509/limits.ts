// What one input may cost to read. `docs/reference/toolkit.md` states the same numbers.
import { CertloomError } from "../errors";

export const MAX_INPUT_BYTES = 16 * 1024 * 1024;
export const MAX_NESTING = 64;
const MAX_CERTIFICATES = 10_000;
const MAX_KEYS = 500;
const MAX_ROUNDS = 2_000_000;
const MAX_TOTAL_ROUNDS = 10_000_000;

export function overLimit(what: string, limit: number | string, fix: string): CertloomError {
  return new CertloomError("LIMIT_EXCEEDED", `it has more than ${limit} ${what}, which is the limit. ${fix}`);
}

export function requireSize(bytes: number): void {
  if (bytes > MAX_INPUT_BYTES) throw overLimit("of data", "16 MiB", "Check that it is the right file, or split it.");
}

/** Counts the work that one input asks for, before that work is done. */
export class Budget {
  #rounds = 0;
  #keys = 0;
  #certificates = 0;

  spendRounds(rounds: number): number {
    const fix = "Export it again with fewer iterations.";
    if (rounds > MAX_ROUNDS) throw overLimit("key-derivation rounds", MAX_ROUNDS, fix);
    this.#rounds += rounds;
    if (this.#rounds > MAX_TOTAL_ROUNDS) throw overLimit("key-derivation rounds in all", MAX_TOTAL_ROUNDS, fix);
    return rounds;
  }

  spendKey(): void {
    if (++this.#keys > MAX_KEYS) throw overLimit("private keys", MAX_KEYS, "Split it.");
  }

  spendCertificate(): void {
    if (++this.#certificates > MAX_CERTIFICATES) throw overLimit("certificates", MAX_CERTIFICATES, "Split it.");
  }
}
