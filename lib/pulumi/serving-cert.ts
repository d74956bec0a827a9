import { AsyncResource } from "node:async_hooks";
import type * as pulumi from "@pulumi/pulumi";
import { MOUNT_PATHS } from "../kube/volumes";
import { type CertificateOptions, requireOneSource, resolveCertificate } from "../options/certificate";
import { authorityOf } from "./authority";
import { type AdoptArgs, ComponentBuilder } from "./component-builder";
import type { Inputs } from "./inputs";
import { declareLeaf } from "./leaf";
import { Issued } from "./outputs";
import type { RemoteCA } from "./remote-ca";
import type { SelfSignedCA } from "./self-signed-ca";
import { prerequisitesOf } from "./statements";
import { placeholderTransform } from "./transform";
import { writerCheck } from "./wiring-check";

export interface ServingCertArgs extends Inputs<CertificateOptions>, AdoptArgs {
  /** The CA that signs it. Required, unless `external` is set. */
  readonly ca?: SelfSignedCA | RemoteCA;
}

/** A certificate for a server, in a Secret of type `kubernetes.io/tls`. */
export class ServingCert extends Issued {
  /** For the `transforms` of a manifest that has an empty Secret of the same name, which it moves out of the way. */
  readonly transform: pulumi.ResourceTransform;

  constructor(name: string, args: ServingCertArgs, opts?: pulumi.ComponentResourceOptions) {
    super("ServingCert", name, opts);
    const builder = new ComponentBuilder(this, name, "ServingCert");
    this.transform = builder.withLabel(() => {
      const { ca, ...options } = args ?? {};
      requireOneSource(ca, options.external);
      const leaf = declareLeaf(builder, options, ca && authorityOf(ca), resolveCertificate, {
        prerequisites: prerequisitesOf(options, opts),
      });
      this._finish({ ...leaf.outputs, mountPath: MOUNT_PATHS.tls });
      const [checkWriters, placeholder] = [writerCheck(builder, leaf.naming), placeholderTransform(builder, leaf)];
      // The engine calls a transform outside an inline program's async context, in which the SDK finds the stack.
      return AsyncResource.bind(async (resource: pulumi.ResourceTransformArgs) => {
        await checkWriters(resource);
        return placeholder(resource);
      });
    });
  }
}
