// Reads the text of a manifest.
import { isUtf8 } from "node:buffer";
import { about, CertloomError } from "../errors";
import type { Fields } from "../formats/json";
import { type ListedObject, objectsIn, readStream, type StreamDocument } from "../formats/object-stream";
import { decodeManifest } from "../x509/text";

export interface SourceDocument extends StreamDocument {
  readonly objects: readonly ListedObject[];
}

/** Refuses what is not a Kubernetes object, since that is most often a message or a file that got into the stream. */
export function readManifest(name: string, bytes: Buffer): SourceDocument[] {
  return about(name, () => {
    let line = 1;
    return readStream(decoded(bytes)).map((document) => {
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

/** The text goes on to a cluster, so a code page is not guessed. */
function decoded(bytes: Buffer): string {
  const text = decodeManifest(bytes);
  const at = isUtf8(bytes) ? -1 : text.indexOf("\ufffd");
  if (at < 0) return text;
  const line = text.slice(0, at).split("\n").length;
  throw new CertloomError("MALFORMED_INPUT", `line ${line} is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
}

export function objectsOf(documents: readonly SourceDocument[]): Fields[] {
  return documents.flatMap(({ objects }) => objects.map(({ object }) => object));
}
