// The manifest that ManifestTLS deploys.
import type * as pulumi from "@pulumi/pulumi";
import { readFileSync, statSync } from "node:fs";
import { CertloomError, messageOf, show } from "../errors";
import { type Fields, fieldsOf } from "../formats/json";
import { changeAt } from "../kube/injection";
import { nameOf } from "../manifest/manifest";
import { objectsOf, readManifest } from "../manifest/source";
import { anyText, kubeValue, list, missing, text } from "../options/schema";
import { requireSize } from "../x509/limits";
import { inputsIn, knownValue } from "./inputs";
import { lift } from "./transform";

/** Set at least one. They decide which resources exist, so they are plain values. */
export interface ManifestSource {
  /** Paths of YAML or JSON files. Default: none. */
  readonly files?: readonly string[];
  /** YAML or JSON text. Default: none. */
  readonly yaml?: string;
  /** Kubernetes objects. Default: none. */
  readonly objs?: readonly object[];
}

export function requirePlain(options: object): void {
  const [waiting] = Object.entries(options).find(([, value]) => inputsIn(value).length > 0) ?? [];
  if (waiting) {
    const message = `${waiting} holds an Output or a promise, but it decides which resources exist. Pass plain values, and use dependsOn for the order.`;
    throw new CertloomError("INVALID_OPTION", message);
  }
}

export function readSource({ files, yaml, objs }: ManifestSource): Fields[] {
  if ([files, yaml, objs].every((value) => value === undefined)) throw missing("files, yaml or objs");
  return objectsOf([
    ...list(text)(files ?? [], "files").flatMap((file) => readManifest(show(file), readBytes(file))),
    ...readManifest("yaml", Buffer.from(anyText(yaml ?? "", "yaml"))),
    ...readManifest("objs", Buffer.from(JSON.stringify(list(kubeValue)(objs ?? [], "objs")))),
  ]);
}

function readBytes(file: string): Buffer {
  try {
    requireSize(statSync(file).size);
    return readFileSync(file);
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).errno ? (error as NodeJS.ErrnoException).code : messageOf(error);
    const message = `${show(file)} in files cannot be read (${cause}). Name a file on this machine; patterns and URLs are not expanded.`;
    throw new CertloomError("FILE_ERROR", message);
  }
}

/** The provider knows which kinds have a namespace, and has given those objects its own. */
export function namespaceTransform(objects: readonly Fields[], namespace: string): pulumi.ResourceTransform {
  const keyOf = (object: Fields): string => `${String(object.kind)} ${nameOf(object)}`;
  const namespaceOf = (object: Fields): unknown => fieldsOf(object.metadata).namespace;
  const unplaced = new Set(objects.filter((object) => !namespaceOf(object)).map(keyOf));
  const placed = new Set(objects.map((object) => `${keyOf(object)} ${String(namespaceOf(object))}`));
  return async ({ props, opts }) => {
    const object = fieldsOf(await knownValue({ kind: props.kind, metadata: props.metadata }));
    const given = namespaceOf(object);
    if (!given || !unplaced.has(keyOf(object)) || placed.has(`${keyOf(object)} ${String(given)}`)) return undefined;
    return { props: changeAt(props, ["metadata", "namespace"], () => namespace, lift), opts };
  };
}
