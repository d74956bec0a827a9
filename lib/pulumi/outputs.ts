import * as pulumi from "@pulumi/pulumi";
import { about } from "../errors";
import type { Facts } from "../kube/contents";
import { unavailable } from "../kube/outputs";
import { mountOf, type Volume, type VolumeMount, type VolumeOptions, withVolumeOptions } from "../kube/volumes";
import { all, type Inputs, outputOf, when } from "./inputs";

/** What a component has issued, and how a pod mounts it. */
export interface Outputs {
  /** Resolves once the Secret has its certificate. */
  readonly secretName: pulumi.Output<string>;
  /** What a client must trust, in PEM. */
  readonly caBundle: pulumi.Output<string>;
  /** In PEM, without its chain. */
  readonly certificate: pulumi.Output<string>;
  /** When it expires, in RFC 3339. */
  readonly notAfter: pulumi.Output<string>;
  /** From when an update renews it, in RFC 3339. */
  readonly renewAt: pulumi.Output<string>;
  /** Changes whenever the certificate or the bundle does. */
  readonly checksum: pulumi.Output<string>;
  /** An entry for a Pod's `volumes`. */
  volume(options?: Inputs<VolumeOptions>): pulumi.Output<Volume>;
  /** The matching entry for a container's `volumeMounts`. */
  volumeMount(mountPath?: string): pulumi.Output<VolumeMount>;
}

export interface OutputSource {
  readonly label: string;
  readonly secretName: pulumi.Output<string>;
  readonly facts?: Partial<Record<keyof Facts, pulumi.Output<string>>>;
  readonly volume: () => pulumi.Output<Volume>;
  readonly mountPath: string;
}

/** Puts the outputs on `target`. They are not enumerable, so exporting it does not read one that is unavailable. */
export function defineOutputs<T extends object>(target: T, source: OutputSource): T & Outputs {
  const { label, secretName, facts = {}, mountPath: defaultPath } = source;
  for (const name of ["caBundle", "certificate", "notAfter", "renewAt", "checksum"] as const) {
    const get = (): pulumi.Output<string> => {
      const value = facts[name];
      if (!value) throw unavailable(label, name);
      return value;
    };
    Object.defineProperty(target, name, { get });
  }
  // Arguments are checked at once where they are plain, and also in a preview that does not know the volume.
  const derived = <Given, T>(given: Given, derive: (volume: Volume, given: Given) => T): pulumi.Output<T> => {
    const checked = when(given, (known) => {
      about(label, () => derive({ name: "" }, known));
      return known;
    });
    const both = all({ volume: about(label, source.volume), checked });
    return outputOf(both).apply((known) => derive(known.volume, known.checked as Given));
  };
  const volume = (options?: unknown): pulumi.Output<Volume> => derived(options, withVolumeOptions);
  const volumeMount = (mountPath = defaultPath, ...rest: unknown[]): pulumi.Output<VolumeMount> =>
    derived(mountPath, (plain, path) => mountOf(plain, path, rest));
  const values = { secretName: { value: secretName }, volume: { value: volume }, volumeMount: { value: volumeMount } };
  return Object.defineProperties(target, values) as T & Outputs;
}

/** A component with {@link Outputs}. */
export abstract class Issued extends pulumi.ComponentResource implements Outputs {
  declare readonly secretName: Outputs["secretName"];
  declare readonly caBundle: Outputs["caBundle"];
  declare readonly certificate: Outputs["certificate"];
  declare readonly notAfter: Outputs["notAfter"];
  declare readonly renewAt: Outputs["renewAt"];
  declare readonly checksum: Outputs["checksum"];
  declare readonly volume: Outputs["volume"];
  declare readonly volumeMount: Outputs["volumeMount"];

  // Arguments given to `super` would be stored in plain text.
  protected constructor(type: string, name: string, opts?: pulumi.ComponentResourceOptions) {
    super(`certloom:index:${type}`, name, {}, opts);
  }

  /** @internal */
  protected _finish(source: OutputSource): void {
    defineOutputs(this, source);
    this.registerOutputs({ secretName: source.secretName });
  }
}
