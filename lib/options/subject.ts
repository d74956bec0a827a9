// The `subject` option, as an object or as an RFC 4514 string.
import { isRecord } from "../formats/json";
import { encodeSubject, SUBJECT_FIELDS, type SubjectSpec } from "../x509/subject";
import { parseSubject } from "../x509/subject-string";
import { invalid, object, type Parser, refined, setOf, text } from "./schema";

const textOrList: Parser<string | string[]> = (value, path) => (Array.isArray(value) ? setOf(text) : text)(value, path);

const attributes = refined(
  object(Object.fromEntries(SUBJECT_FIELDS.map((field) => [field, field === "commonName" ? text : textOrList]))),
  (fields): SubjectSpec => {
    encodeSubject(fields);
    return fields;
  },
);

export const subject: Parser<SubjectSpec> = (value, path) => {
  if (typeof value === "string") return refined(text, parseSubject)(value, path);
  if (isRecord(value)) return attributes(value, path);
  throw invalid(path, value, 'Use an object, or a string such as "CN=app,O=Example".');
};
