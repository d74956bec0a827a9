import { Construct } from "constructs";
import { about } from "../errors";
import type { Facts } from "../kube/contents";
import { unavailable } from "../kube/outputs";
import { mountOf, type Volume, type VolumeMount, type VolumeOptions, withVolumeOptions } from "../kube/volumes";
import { flag, object } from "../options/schema";

/** A Secret, in the shape of `ISecret` in cdk8s-plus 25 to 34. */
export class SecretReference extends Construct {
  readonly apiVersion = "v1";
  readonly apiGroup = "";
  readonly kind = "Secret";
  readonly resourceType = "secrets";
  readonly resourceName: string;

  constructor(
    scope: Construct,
    id: string,
    readonly name: string,
  ) {
    super(scope, id);
    this.resourceName = name;
  }

  /** One key of the Secret, as the value of an environment variable. */
  envValue(key: string, options: { readonly optional?: boolean } = {}): { readonly valueFrom: unknown } {
    const { optional } = about("envValue()", () => object({ optional: flag })(options, ""));
    return { valueFrom: { secretKeyRef: { name: this.name, key, optional } } };
  }
}

/** What a construct has issued, and how a pod mounts it. */
export abstract class Issued extends Construct {
  /** @internal */
  protected _outputs!: {
    readonly label: string;
    readonly secretName: string;
    readonly facts?: Partial<Facts>;
    readonly volume: () => Volume;
    readonly mountPath: string;
  };

  get secretName(): string {
    return this._outputs.secretName;
  }

  /** The Secret as an `ISecret`, for `Volume.fromSecret` and the like. */
  get secret(): SecretReference {
    const made = this.node.tryFindChild("secret-reference") as SecretReference | undefined;
    return made ?? new SecretReference(this, "secret-reference", this.secretName);
  }

  /** What a client must trust, in PEM. */
  get caBundle(): string {
    return this._fact("caBundle");
  }

  /** In PEM, without its chain. */
  get certificate(): string {
    return this._fact("certificate");
  }

  /** When it expires, in RFC 3339. */
  get notAfter(): string {
    return this._fact("notAfter");
  }

  /** From when a synth renews it, in RFC 3339. */
  get renewAt(): string {
    return this._fact("renewAt");
  }

  /** Changes whenever the certificate or the bundle does. */
  get checksum(): string {
    return this._fact("checksum");
  }

  /** An entry for a Pod's `volumes`. */
  volume(options?: VolumeOptions): Volume {
    return about(this._outputs.label, () => withVolumeOptions(this._outputs.volume(), options));
  }

  /** The matching entry for a container's `volumeMounts`. */
  volumeMount(mountPath?: string): VolumeMount;
  volumeMount(mountPath = this._outputs.mountPath, ...rest: unknown[]): VolumeMount {
    return about(this._outputs.label, () => mountOf(this.volume(), mountPath, rest));
  }

  /** @internal */
  protected _fact(name: keyof Facts): string {
    const value = this._outputs.facts?.[name];
    if (value === undefined) throw unavailable(this._outputs.label, name);
    return value;
  }
}
