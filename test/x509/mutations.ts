import fc from "fast-check";
import { expect } from "vitest";
import { CertloomError } from "../../lib/errors";

/** For a longer search: `FUZZ_SEED=2 FUZZ_SCALE=50 npx vitest run --project unit fuzz`. */
export const fuzzing = (runs: number) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: runs * Number(process.env.FUZZ_SCALE ?? 1),
});

// Tags and length forms get further into a parser than random bytes do.
const telling = fc.constantFrom(0, 1, 2, 3, 4, 5, 6, 0x1c, 0x1e, 0x24, 0x30, 0x31, 0x7f, 0x80, 0x84, 0xa0, 0xa1, 0xff);

/** The sample with a few bytes overwritten, and now and then some put in, taken out or cut off. */
export function mutated(sample: Buffer): fc.Arbitrary<Buffer> {
  const edit = fc.record({
    at: fc.noBias(fc.nat(sample.length - 1)),
    byte: fc.oneof(telling, fc.nat(255)),
    kind: fc.noBias(fc.nat(14)),
  });
  return fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) =>
    edits.reduce((data, { at, byte, kind }) => {
      if (kind === 0) return data.subarray(0, at);
      const resume = at + (kind === 1 ? 0 : kind === 2 ? byte : 1);
      return Buffer.concat([data.subarray(0, at), Buffer.of(byte), data.subarray(resume)]);
    }, sample),
  );
}

/** Any error but ours fails the test, and so does a run in which no input was refused. */
export function expectOnlyOurErrors<T>(inputs: fc.Arbitrary<T>, runs: number, parse: (input: T) => unknown): void {
  let refused = 0;
  const survives = (input: T): void => {
    try {
      parse(input);
    } catch (error) {
      if (!(error instanceof CertloomError) || /\p{Cc}|[A-Za-z0-9+/]{64}/u.test(error.message)) throw error;
      refused++;
    }
  };
  fc.assert(fc.property(inputs, survives), fuzzing(runs));
  expect(refused).toBeGreaterThan(0);
}
