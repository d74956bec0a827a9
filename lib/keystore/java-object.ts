// JCEKS keeps a secret key as a serialised Java object with no length, so the only way past it is through it.
// This follows the Java Object Serialization Specification, chapter 6, as far as a SealedObject needs. Nothing is built.
import { malformed } from "../x509/der-reader";
import { MAX_NESTING, overLimit } from "../x509/limits";
import type { ByteCursor } from "./byte-cursor";

const STREAM_HEADER = 0xaced0005;
const FIRST_HANDLE = 0x7e0000;
const MAX_ITEMS = 200;
const Code = { null: 0x70, reference: 0x71, class: 0x72, object: 0x73, string: 0x74, array: 0x75, end: 0x78 };

interface JavaClass {
  readonly name: string;
  /** Those of its superclasses included. A SealedObject has only arrays and strings. */
  fieldCount: number;
}

export function skipSealedObject(cursor: ByteCursor): void {
  const unknown = (): Error => malformed("a secret key entry has an unknown form");
  const handles: (JavaClass | undefined)[] = [];
  let items = 0;

  const readClass = (depth: number): JavaClass => {
    const described = { name: cursor.text(), fieldCount: 0 };
    handles.push(described);
    cursor.take(9); // serialVersionUID and flags
    for (let left = cursor.unsigned(2); left > 0; left--, described.fieldCount++) {
      if (!"L[".includes(cursor.take(1).toString("latin1"))) throw unknown();
      cursor.text();
      next(depth);
    }
    if (cursor.unsigned(1) !== Code.end) throw unknown();
    described.fieldCount += next(depth)?.fieldCount ?? 0;
    return described;
  };

  const next = (depth: number): JavaClass | undefined => {
    if (depth++ > MAX_NESTING) throw overLimit("levels of nesting", MAX_NESTING, "Check that it is the right file.");
    if (++items > MAX_ITEMS) throw unknown();
    const code = cursor.unsigned(1);
    if (code === Code.null) return undefined;
    if (code === Code.reference) return handles[cursor.unsigned(4) - FIRST_HANDLE];
    if (code === Code.class) return readClass(depth);
    const type = code === Code.object || code === Code.array ? next(depth) : undefined;
    handles.push(undefined);
    if (code === Code.string) cursor.text();
    else if (code === Code.array && type?.name === "[B") cursor.take(cursor.unsigned(4));
    else if (code === Code.object && type) for (let left = type.fieldCount; left > 0; left--) next(depth);
    else throw unknown();
    return undefined;
  };

  if (cursor.unsigned(4) !== STREAM_HEADER) throw unknown();
  next(0);
}
