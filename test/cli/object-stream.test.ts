import fc from "fast-check";
import { expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { objectsIn, readStream } from "../../lib/formats/object-stream";
import { expectRefusal } from "../x509/fixtures";

const secret = (name: string) => ({ kind: "Secret", metadata: { name }, stringData: { note: '}"{\\' } });
const [a, b, c] = ["a", "b", "c"].map(secret);
const objects = (text: string) =>
  readStream(text).flatMap(({ value }) => objectsIn(value).objects.map(({ object }) => object));
const json = (value: unknown) => JSON.stringify(value, undefined, 2);

it.each([
  ["YAML documents", `# first\n${stringify(a)}---\n# nothing\n---\n${stringify(b)}...\n---\n${stringify(c)}# last\n`],
  ["a List in YAML", stringify({ items: [a, b, c], kind: "List" }, { indentSeq: false })],
  ["a list in YAML", stringify([a, b, c])],
  ["a List in a List", stringify({ kind: "List", items: [{ kind: "List", items: [a, b] }, c] })],
  ["a SecretList", json({ kind: "SecretList", items: [a, b, c].map(({ kind: _, ...rest }) => rest) })],
  ["JSON values one after another", `${json(a)}\n${json(b)}${JSON.stringify([c])}\n`],
  ["JSON values between YAML separators", [a, b, c].map(json).join("\n---\n")],
])("reads %s, and keeps every character of the text", (_, text) => {
  expect(objects(text)).toEqual([a, b, c]);
  expect(
    readStream(text)
      .map((document) => document.text)
      .join(""),
  ).toBe(text);
});

it("gives each document its own text, and each object its place in a list", () => {
  expect(readStream("a: 1 # one\n---\n# two\nb: 2\n").map(({ text }) => text)).toEqual([
    "a: 1 # one\n",
    "---\n# two\nb: 2\n",
  ]);
  expect(objectsIn({ kind: "List", items: [null, a] }).objects).toEqual([{ object: a, path: ["items", 1] }]);
});

it("reads a List item by item to the same values as a whole", () => {
  const items = fc.array(
    fc.oneof(
      fc.constant(a),
      fc.record({ spec: fc.jsonValue({ maxDepth: 2 }), text: fc.constantFrom(" a\n b\n\n", "- a\n- b") }),
      fc.nat(),
    ),
  );
  const property = fc.property(items, fc.boolean(), fc.boolean(), (items, indentSeq, hasComments) => {
    const plain = stringify({ kind: "List", items, more: [a, { b: 1 }, 2] }, { indentSeq, version: "1.1" });
    const text = hasComments ? plain.replace(/^ {0,2}- spec/gm, "# comment\n\n$&") : plain;
    expect(readStream(text).map(({ value }) => value)).toEqual([parse(text)]);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

it("reads octal numbers and the old booleans as kubectl does", () => {
  expect(objects("mode: 0644\nisCA: yes\nname: e2\nat: 2030-01-31\n")).toEqual([
    { mode: 420, isCA: true, name: "e2", at: "2030-01-31" },
  ]);
});

it("takes a custom resource whose kind ends in List for an object", () => {
  expect(objects("kind: AllowList\nspec: {}\n")).toHaveLength(1);
});

it.each([
  ["two objects with no separator", "kind: A\nx: 1\nkind: B\n", /line 3 repeats "kind".*"---"/],
  ["an item without its dash", "kind: List\nitems:\n- kind: A\n  kind: B\n- kind: C\n", /line 4 repeats "kind"/],
  ["a last item without its dash", "kind: List\nitems:\n- kind: A\n- kind: B\n  kind: C\n", /line 5 repeats "kind"/],
  ["an error in an early item", 'kind: List\nitems:\n- kind: "\\q"\n- kind: B\n', /at line 3/],
  ["a Markdown fence", "```yaml\nkind: A\nx: 1\n```\n", /line 1 \(a Markdown fence/],
  ["a no-break space", "kind:\u00a0A\nx: 1\n", /line 1 \(a no-break space/],
  ["a second JSON value that is cut short", '{"kind": "A"}\n{"kind": "B"', /at line 2/],
])("refuses %s", (_, text, cause) => {
  expectRefusal(() => readStream(text), "MALFORMED_INPUT", cause);
});
