// An app's use of the state file: plans against it, and writes it once the whole app has proved sound.
import fs from "node:fs";
import { CertloomError, unlessRefused } from "../errors";
import type { Facts } from "../kube/contents";
import { formatReasons, formatTerm, type Plan } from "../plan/checks";
import { cannotHandOver, cannotTakeBack } from "../plan/issuance";
import type { Encryptor, PlainSecret } from "../store/encryption";
import { isUnused, type LocalNotes, NO_NOTES, readNotes, writeNotes } from "../store/local-notes";
import { findStatePath, isSet, StateFile } from "../store/state-file";
import { type Ciphertext, type Entry, parseState } from "../store/state-format";
import { type EntryRef, idOf } from "./entry-ref";
import {
  changedFile,
  createdFile,
  isBuildServer,
  nextStep,
  type Report,
  shortened,
  trustWarnings,
} from "./state-report";

export type { EntryRef };

const NEW_STATE_ID = "set a new stateId";

export interface Planner<State, F extends Pick<Facts, "notAfter" | "renewAt">> {
  plan(previous: State | undefined, planDigest: string | undefined): Plan<State>;
  /** What a later `plan` is given along with this state. */
  digest?(state: State): string | undefined;
  facts(state: State): F;
  readonly handsOver: boolean;
  /** The options bring the keys along, as `from` does. */
  readonly bringsKeys?: boolean;
  /** For a certificate, `<namespace>/<name>` of its CA's Secret. */
  readonly caSecret?: string;
  /** Workloads must not roll with the apply, since the Secret is filled later. */
  readonly isFilledLater?: boolean;
}

/** In this checkout. */
interface LastSynth {
  readonly notes: LocalNotes;
  readonly inCluster: ReadonlySet<string>;
}

export class AppState {
  /** The Secrets of CAs that the last synth in this checkout did not have, though the state did. */
  readonly returningCas = new Set<string>();
  private readonly path = findStatePath();
  private file?: StateFile;
  private readable?: Readonly<Record<string, Entry>>;
  private noted?: LastSynth;
  private readonly used = new Map<string, EntryRef>();
  private readonly created: EntryRef[] = [];
  private readonly issuedByCluster = new Set<string>();
  private readonly external: EntryRef[] = [];
  /** The Secrets of CAs whose certificates may come back from the cluster: the keys came along, or were given up. */
  private readonly takenBack = new Set<string | undefined>();
  private readonly changes: string[] = [];

  plan<State, F extends Pick<Facts, "notAfter" | "renewAt">>(
    entryRef: EntryRef,
    planner: Planner<State, F>,
  ): { state: State; facts: F; agentRestarts: boolean } {
    const id = this.use(entryRef);
    const file = this.open();
    const stored = file?.get(id);
    const wasInCluster = stored ? stored.issuance === "cluster" : this.lastSynth().inCluster.has(id);
    const bringsKeys = planner.bringsKeys || this.takenBack.has(planner.caSecret);
    if (wasInCluster && !bringsKeys) throw cannotTakeBack(takeBackSteps(entryRef));
    if (entryRef.kind === "ca") {
      if (bringsKeys || (entryRef.isExplicit && !stored)) this.takenBack.add(entryRef.secret);
      if (stored && isUnused(this.lastSynth().notes, id, stored)) this.returningCas.add(entryRef.secret);
    }

    const planFrom = (entry?: Entry): Plan<State> =>
      planner.plan(wasInCluster ? undefined : (entry?.state as State | undefined), entry?.planDigest);
    let plan = planFrom(stored);
    if (plan.reasons.length > 0 && file) {
      this.requireNotFrozen(formatReasons(plan.reasons));
      if (file.prepareToChange()) plan = planFrom(file.get(id));
    }
    const { state, reasons } = plan;
    const facts = planner.facts(state);
    const { notAfter, renewAt } = facts;
    if (file && !file.get(id)) this.created.push(entryRef);
    const handsOver = planner.handsOver || undefined;
    // Taking a declared checksum away rolls the workload, so that waits for a change that would roll it anyway.
    const agentRestarts = Boolean(planner.isFilledLater && (reasons.length > 0 || stored?.agentRestarts));
    this.update(entryRef, {
      kind: entryRef.kind,
      secret: entryRef.secret,
      notAfter,
      renewAt,
      handsOver,
      issuance: undefined,
      declaresBundle: undefined,
      agentRestarts: agentRestarts || undefined,
      // A new digest alone is no reason to write the file.
      planDigest: reasons.length > 0 ? planner.digest?.(state) : this.entry(entryRef)?.planDigest,
      state,
    });
    if (reasons.length > 0) this.changes.push(`${entryRef.label}: ${formatReasons(reasons)} ${formatTerm(facts)}`);
    return { state, facts, agentRestarts };
  }

  /**
   * For a component under cluster issuance, which needs no state unless it once had some. In the synth that switches,
   * returns what the deployment last issued.
   */
  noteClusterIssuance<State>(entryRef: EntryRef): State | undefined {
    const id = this.use(entryRef);
    this.issuedByCluster.add(id);
    const entry = this.readableEntry(entryRef);
    if (!entry || entry.issuance === "cluster") return undefined;
    if (!entry.handsOver) throw cannotHandOver(NEW_STATE_ID);
    this.open();
    this.update(entryRef, { issuance: "cluster", ciphertexts: undefined });
    return this.entry(entryRef)?.state as State;
  }

  /** For a certificate that someone else issues, which has no state. */
  noteExternal(entryRef: EntryRef): void {
    this.external.push(entryRef);
  }

  setDeclaresBundle(entryRef: EntryRef, declaresBundle: Entry["declaresBundle"]): void {
    this.open();
    this.update(entryRef, { declaresBundle });
  }

  /** The state, with its keys, of an entry that no component of this app has used so far. */
  unused<State>(entryRef: EntryRef): State | undefined {
    return this.used.has(idOf(entryRef)) ? undefined : (this.entry(entryRef)?.state as State | undefined);
  }

  /** As the file had it before this synth, without its keys. It needs no passphrase. */
  readableEntry(entryRef: EntryRef): Entry | undefined {
    if (!this.path) return undefined;
    this.readable ??= fs.existsSync(this.path) ? parseState(fs.readFileSync(this.path), this.path).entries : {};
    return this.readable[idOf(entryRef)];
  }

  /** The ciphertext of each Secret, by part id. Without an encryptor there is none, and none is kept. */
  encrypt(
    entryRef: EntryRef,
    encryptor: Encryptor | undefined,
    secrets: ReadonlyMap<string, PlainSecret>,
  ): Readonly<Record<string, Ciphertext>> | undefined {
    const current = (): Entry["ciphertexts"] => {
      if (!encryptor) return undefined;
      const kept = this.entry(entryRef)?.ciphertexts ?? {};
      const next = [...secrets].map(([id, secret]) => [id, encryptor.encrypt(secret, kept[id])] as const);
      const isSame = next.length === Object.keys(kept).length && next.every(([id, each]) => each === kept[id]);
      return isSame ? kept : Object.fromEntries(next);
    };
    let ciphertexts = current();
    if (!this.file || ciphertexts === this.entry(entryRef)?.ciphertexts) return ciphertexts;
    this.requireNotFrozen("its encrypted Secrets are out of date.");
    if (this.file.prepareToChange()) ciphertexts = current();
    this.update(entryRef, { ciphertexts });
    return ciphertexts;
  }

  private entry(entryRef: EntryRef): Entry | undefined {
    return this.file?.get(idOf(entryRef));
  }

  /** Sets fields of the entry. Those that are not the same values as before make it a change. */
  private update(entryRef: EntryRef, fields: Partial<Entry>): void {
    const entry = this.entry(entryRef);
    const changed = (Object.keys(fields) as (keyof Entry)[]).filter((name) => entry?.[name] !== fields[name]);
    if (!this.file || changed.length === 0) return;
    this.requireNotFrozen(`its ${changed.join(", ")} changed.`);
    this.file.set(idOf(entryRef), { ...entry, ...fields } as Entry);
  }

  /** Writes the state, and returns what to tell the user. It may be called again. */
  commit(): Report {
    const { file, path, used, created, external } = this;
    const unused = file?.ids().filter((id) => !used.has(id)) ?? [];
    if (file) this.refuseMoves(file, unused);
    const hasChanged = Boolean(file?.changedIds.length);
    const keySource = file?.save();
    if (!path) return { results: [], closing: [] };

    const closing = [];
    if (keySource) closing.push(createdFile(path, keySource), nextStep(this.firstRenewal()));
    else if (hasChanged) closing.push(changedFile(path));
    const notes = readNotes(path);
    const issuedHere = new Map([...used].filter(([id]) => !this.issuedByCluster.has(id)));
    const leftToExternal = external.filter((each) => this.wasOurs(each));
    closing.push(...trustWarnings({ notes, used: issuedHere, created: created.splice(0), unused, leftToExternal }));

    const authorities = [...issuedHere].filter(([, { kind }]) => kind !== "certificate").map(([id]) => id);
    const externalIds = new Set(external.map(idOf));
    const stillInCluster = [...this.lastSynth().inCluster].filter((id) => !used.has(id) && !externalIds.has(id));
    writeNotes(path, {
      unused: Object.fromEntries(unused.map((id) => [id, file?.get(id)?.notAfter ?? ""])),
      issuedByCluster: [...stillInCluster, ...this.issuedByCluster].sort(),
      issuedHere: [...new Set([...(notes.issuedHere ?? []), ...authorities])].sort(),
      external: [...externalIds].sort(),
    });
    return { results: shortened(this.changes.splice(0), "changes"), closing };
  }

  /** A program with nothing but `external` must synthesise whatever the state file holds. */
  private wasOurs(entryRef: EntryRef): boolean {
    return this.lastSynth().inCluster.has(idOf(entryRef)) || Boolean(unlessRefused(() => this.readableEntry(entryRef)));
  }

  private firstRenewal(): string {
    const times = [...this.used.keys()].flatMap((id) => this.file?.get(id)?.renewAt ?? []);
    return times.sort()[0] ?? "";
  }

  private use(entryRef: EntryRef): string {
    const id = idOf(entryRef);
    const other = this.used.get(id);
    if (other) {
      const message = `it would share the state entry "${entryRef.stateId}" with ${other.label}. Set another name or stateId.`;
      throw new CertloomError("DUPLICATE_OBJECT", message);
    }
    this.used.set(id, entryRef);
    return id;
  }

  private open(): StateFile | undefined {
    if (!this.path || this.file) return this.file;
    const file = new StateFile(this.path);
    if (!file.exists && isBuildServer() && !isSet("CERTLOOM_INIT")) {
      throw new CertloomError(
        "STATE_MISSING",
        `${this.path} does not exist, and a build server that throws it away would make a new CA on every run. ` +
          "Synthesise once on your own machine and commit the file, or set CERTLOOM_INIT=1 to create it here.",
      );
    }
    this.file = file;
    return file;
  }

  private lastSynth(): LastSynth {
    if (!this.noted) {
      const notes = this.path ? readNotes(this.path) : NO_NOTES;
      this.noted = { notes, inCluster: new Set(notes.issuedByCluster) };
    }
    return this.noted;
  }

  private requireNotFrozen(why: string): void {
    if (!isSet("CERTLOOM_FROZEN")) return;
    const message = `CERTLOOM_FROZEN is set, and ${this.path} would change: ${why} Synthesise without it, and commit the result.`;
    throw new CertloomError("STATE_FROZEN", message);
  }

  /** A new entry for a Secret that an abandoned entry wrote is a construct that has moved, and lost its keys. */
  private refuseMoves(file: StateFile, unused: readonly string[]): void {
    const abandoned = new Map(unused.map((id) => [`${file.get(id)?.kind} ${file.get(id)?.secret}`, id]));
    for (const { kind, secret, label, isExplicit, stateId } of this.created) {
      const old = abandoned.get(`${kind} ${secret}`)?.slice(kind.length + 1);
      if (old === undefined || isExplicit) continue;
      throw new CertloomError(
        "STATE_MOVED",
        `${label}: the keys of the Secret ${secret} are stored under "${old}", which this synth does not use. ` +
          `To keep them, set stateId: "${old}". To start with new keys, as for another cluster, set stateId: "${stateId}".`,
      );
    }
  }
}

function takeBackSteps({ kind, secret }: EntryRef): string {
  const toKeepTrust = {
    ca: `To keep trust, set deletionPolicy: "Retain" first, then pass tls.crt and tls.key of the Secret ${secret} as from. `,
    certificate: "To keep trust, first bring it back with its present CA, then change ca. ",
    mesh: "",
  };
  return `${toKeepTrust[kind]}To accept failed handshakes, ${NEW_STATE_ID}.`;
}
