import type { Construct } from "constructs";
import { certificateVolume, MOUNT_PATHS } from "../kube/volumes";
import { type CertificateOptions, requireOneSource, resolveCertificate } from "../options/certificate";
import { ComponentBuilder, type StateProps } from "./component-builder";
import { declareLeaf, leafContext } from "./leaf";
import { Issued } from "./outputs";
import { authorityOf, type SelfSignedCA } from "./self-signed-ca";

export interface ServingCertProps extends CertificateOptions, StateProps {
  /** The CA that signs it. Required, unless `external` is set. */
  readonly ca?: SelfSignedCA;
}

/** A certificate for a server, in a Secret of type `kubernetes.io/tls`. */
export class ServingCert extends Issued {
  constructor(scope: Construct, id: string, props: ServingCertProps) {
    super(scope, id);
    const builder = new ComponentBuilder(this, "ServingCert");
    builder.withLabel(() => {
      const { ca, stateId, ...options } = props ?? {};
      requireOneSource(ca, options.external);
      const authority = ca && authorityOf(ca);
      const spec = resolveCertificate(options, leafContext(builder, authority));
      this._outputs = {
        label: builder.label,
        secretName: spec.secretName,
        facts: declareLeaf(builder, spec, authority, stateId).facts,
        volume: () => certificateVolume(spec),
        mountPath: MOUNT_PATHS.tls,
      };
    });
  }
}
