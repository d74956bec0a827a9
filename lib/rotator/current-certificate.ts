// The certificate that a CertRotator holds in memory, and the listeners that follow it.
import { isDeepStrictEqual } from "node:util";
import type { ServingValues } from "./options";

export type Listener = (values: ServingValues) => void;

export class CurrentCertificate {
  values?: ServingValues;
  loadedAt?: Date;
  readonly reloads = { applied: 0, refused: 0 };
  /** Each with what it last took, so that one that threw is called again. */
  private readonly listeners = new Map<Listener, ServingValues | undefined>();

  subscribe(listener: Listener): () => void {
    this.listeners.set(listener, this.values);
    return () => {
      this.listeners.delete(listener);
    };
  }

  /** Throws what a listener threw, but only after all have been called. */
  offer(offered: ServingValues): void {
    const previous = this.values;
    const values = previous && isDeepStrictEqual(offered, previous) ? previous : Object.freeze(offered);
    if (values !== previous) {
      this.values = values;
      this.loadedAt = new Date();
    }

    const behind = [...this.listeners].filter(([, taken]) => taken !== values);
    const errors: unknown[] = [];
    for (const [listener] of behind) {
      try {
        listener(values);
        if (this.listeners.has(listener)) this.listeners.set(listener, values);
      } catch (error) {
        errors.push(error);
      }
    }
    if (previous && (values !== previous || behind.length > 0)) {
      this.reloads[errors.length > 0 ? "refused" : "applied"]++;
    }
    if (errors.length > 0) throw errors[0];
  }
}
