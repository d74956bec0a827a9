// Reads the text of a manifest.
import { about, CertloomError } from "../errors";
import type { Fields } from "../formats/json";
import { type ListedObject, objectsIn, readStream, type StreamDocument } from "../formats/object-stream";

export interface SourceDocument extends StreamDocument {
  readonly objects: readonly ListedObject[];
}

/** Refuses what is not a Kubernetes object, since that is most often a message or a file that got into the stream. */
export function readManifest(name: string, text: string): SourceDocument[] {
  return about(name, () => {
    let line = 1;
    return readStream(text).map((document) => {
      const { objects, others } = objectsIn(document.value);
      if (others.length > 0 || objects.some(({ object }) => typeof object.kind !== "string" || !object.apiVersion)) {
        const message = `the document at line ${line} is not a Kubernetes object with apiVersion and kind. Remove or complete it.`;
        throw new CertloomError("MALFORMED_INPUT", message);
      }
      line += document.text.split("\n").length - 1;
      return { ...document, objects };
    });
  });
}

export function objectsOf(documents: readonly SourceDocument[]): Fields[] {
  return documents.flatMap(({ objects }) => objects.map(({ object }) => object));
}
