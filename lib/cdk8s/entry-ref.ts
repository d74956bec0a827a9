import type { Entry } from "../store/state-format";

/** A component's place in the state. */
export interface EntryRef {
  readonly kind: Entry["kind"];
  readonly stateId: string;
  /** The user chose `stateId`, and so has said whether this is a move or a fresh start. */
  readonly isExplicit: boolean;
  readonly secret: string;
  readonly label: string;
}

export function idOf({ kind, stateId }: EntryRef): string {
  return `${kind}:${stateId}`;
}
