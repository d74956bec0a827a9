// The objects that stand for a Secret under `encryption`.
import { ApiObject, type ApiObjectMetadata, type ApiObjectProps, App, Chart, Lazy, YamlOutputType } from "cdk8s";
import type { Construct } from "constructs";
import type { KubeObject, Metadata } from "../kube/objects";
import type { EncryptionSpec, SealingScope } from "../options/encryption";
import { kebabCase, labelName, shortHash } from "../options/naming";
import { conflict } from "../options/schema";
import { scopeAnnotations } from "../store/sealed-secrets";
import { ENCRYPTED_FIELDS } from "../store/sops";
import type { Ciphertext } from "../store/state-format";
import { topChartOf } from "./app-rewriter";

/** Declares `secret` with the ciphertext in place of its data. */
export function declareEncrypted(
  component: Construct,
  id: string,
  { data: _plain, ...secret }: KubeObject,
  { fields }: Ciphertext,
  { sealedSecrets }: EncryptionSpec,
): ApiObject {
  if (sealedSecrets) return declareSealed(component, id, secret as KubeObject, fields, sealedSecrets.scope);
  return new SopsSecret(scopeForSops(component, secret.metadata), id, { ...secret, ...fields } as ApiObjectProps);
}

function declareSealed(
  component: Construct,
  id: string,
  { metadata, type }: KubeObject,
  fields: Ciphertext["fields"],
  scope: SealingScope,
): ApiObject {
  // Lazy, so that labels added later reach the Secret too. The controller makes the SealedSecret its only owner.
  const produce = (): object => {
    const { labels, annotations } = sealed.metadata.toJson() as Metadata;
    return { labels, annotations };
  };
  const sealed: ApiObject = new ApiObject(component, id, {
    apiVersion: "bitnami.com/v1alpha1",
    kind: "SealedSecret",
    metadata: {
      ...metadata,
      annotations: { ...metadata.annotations, ...scopeAnnotations(scope) },
    } as ApiObjectMetadata,
    spec: { ...fields, template: { type, metadata: Lazy.any({ produce }) } },
  });
  return sealed;
}

class SopsSecret extends ApiObject {
  constructor(scope: Construct, id: string, props: ApiObjectProps) {
    super(scope, id, props);
    // Labels from the options are refused now, before the state is written.
    this.toJson();
  }

  override toJson(): KubeObject {
    const secret = super.toJson() as KubeObject;
    const { labels, annotations, name } = secret.metadata;
    const clash = Object.keys({ ...labels, ...annotations }).find((key) => ENCRYPTED_FIELDS.test(key));
    if (!clash) return secret;
    const subject = `the label or annotation "${clash}" of the Secret ${name}`;
    throw conflict(subject, "encryption.sops", "SOPS would take its value for ciphertext. Rename it.");
  }
}

/** One file with one Secret. */
class SopsChart extends Chart {
  // A chart validates the whole app each time that it is rendered, which would make a large mesh quadratic.
  override toJson(): unknown[] {
    return this.apiObjects.map((object) => object.toJson());
  }
}

/**
 * `sops` takes a file as one tree under one MAC, so each Secret needs a file. Where files follow charts, that takes
 * a chart beside the user's: one inside it would make cdk8s number every file of the app.
 */
function scopeForSops(component: Construct, { namespace, name }: Metadata): Construct {
  const app = App.of(component);
  if (app.yamlOutputType !== YamlOutputType.FILE_PER_CHART) return component;
  const chart = topChartOf(component).node.path;
  const readable = labelName(`${kebabCase(chart)}-secret-${namespace}-${name}`);
  const id = app.node.tryFindChild(readable)
    ? labelName(`${readable}-${shortHash(`${chart}/${namespace}/${name}`)}`)
    : readable;
  return new SopsChart(app, id, { labels: Chart.of(component).labels });
}
