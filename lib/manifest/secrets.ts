// The values of a Secret in someone else's manifest.
import { type Fields, fieldsOf, textOf } from "../formats/json";

/** Decoded, by key, without the empty ones. */
export function valuesOf(secret: Fields | undefined): Map<string, string> {
  const encoded = Object.entries(fieldsOf(secret?.data)).map(([key, value]) => [key, decoded(value)] as const);
  const plain = Object.entries(fieldsOf(secret?.stringData)).map(([key, value]) => [key, textOf(value) ?? ""] as const);
  return new Map([...encoded, ...plain].filter(([, value]) => value.trim() !== ""));
}

export function decoded(base64: unknown): string {
  return Buffer.from(textOf(base64) ?? "", "base64").toString();
}
