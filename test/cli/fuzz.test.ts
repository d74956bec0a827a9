import fc from "fast-check";
import { it } from "vitest";
import { stringify } from "yaml";
import { itemJson, itemMetrics } from "../../lib/cli/report/data";
import { Survey } from "../../lib/cli/report/survey";
import { describeItem } from "../../lib/cli/report/text";
import { changeAt, type Path } from "../../lib/kube/injection";
import { formatState, sealEntry } from "../../lib/store/state-format";
import { StateKey } from "../../lib/store/state-key";
import { now } from "../x509/fixtures";
import { expectOnlyOurErrors, mutated } from "../x509/mutations";
import { deployCa, deployLeaf, deployMesh, stateEntries, trusting } from "./deployment";

const [ca, mesh] = [deployCa(), deployMesh()];
const { secret } = deployLeaf(ca);
const sealed = { kind: "SealedSecret", spec: { template: { metadata: secret.metadata } } };
const list = { kind: "List", items: [ca.secret, secret, sealed, mesh.secrets[0], mesh.pins, ...trusting(ca.bundle)] };
const key = new StateKey("passphrase", { cost: 10 });
const stored = Object.entries(stateEntries()).map(([id, entry]) => [id, sealEntry(id, entry, key)] as const);
const stateFile = formatState(new Map(stored), key);

function inspect(bytes: Buffer): void {
  const survey = new Survey({ now: +now }, {});
  survey.add({ name: "input", bytes });
  const items = survey.judge();
  for (const item of items) describeItem(item, +now, (_, text) => text);
  JSON.stringify([items.map(itemJson), itemMetrics(items, 0)]);
}

function pathsIn(value: unknown, path: Path = []): Path[] {
  const fields = typeof value === "object" && value !== null ? Object.entries(value) : [];
  return [path, ...fields.flatMap(([name, field]) => pathsIn(field, [...path, name]))];
}

/** Valid JSON in which one field holds something that it should not. */
function reshaped(document: unknown): fc.Arbitrary<Buffer> {
  const odd = fc.constantFrom(
    null,
    [],
    [null],
    {},
    "",
    1e308,
    "9999-99-99T",
    { toString: 1 },
    "https://[",
    "https://[::1]/",
  );
  const edits = fc.tuple(
    fc.noBias(fc.constantFrom(...pathsIn(document))),
    fc.oneof(odd, fc.jsonValue({ maxDepth: 1 })),
  );
  return edits.map(([path, value]) => Buffer.from(JSON.stringify(changeAt(document, path, () => value))));
}

it.each([
  ["damaged YAML", mutated(Buffer.from(stringify(list))), 100],
  ["manifests with fields of the wrong type", reshaped(list), 200],
  ["a damaged state file", mutated(Buffer.from(stateFile)), 100],
  ["a state file with fields of the wrong type", reshaped(JSON.parse(stateFile)), 200],
])("%s gives our error or none", (_, inputs, runs) => {
  expectOnlyOurErrors(
    fc.oneof({ arbitrary: inputs, weight: 20 }, { arbitrary: fc.uint8Array().map(Buffer.from), weight: 1 }),
    runs,
    inspect,
  );
});
