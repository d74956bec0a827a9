import { fromMemory } from "certloom/runtime";
import { expect, it } from "vitest";
import { formatMetrics } from "../../lib/formats/prometheus";
import { bundle, dial, leaf, refusal, serve } from "./support";

const valuesIn = (text: string) =>
  Object.fromEntries([...text.matchAll(/^certloom_runtime_(.*) (\d+)$/gm)].map(([, name, value]) => [name, +value!]));
const until = (seconds: number) => ({ notAfter: new Date(seconds * 1000) });

it("metrics follow the certificate in use, reloads and closed connections", async () => {
  const [a, b, c] = [
    leaf("a", undefined, until(4e9)),
    leaf("b", undefined, until(5e9)),
    leaf("c", undefined, until(6e9)),
  ];
  const credentials = fromMemory({ ...a, ca: bundle(b, c) }, { name: "x" });
  await dial(await serve(credentials), { ...c, ca: a.cert });
  expect(valuesIn(credentials.metrics())).toEqual({
    'certificate_expiry_timestamp_seconds{source="x",subject="CN=a"}': 4e9,
    'bundle_expiry_timestamp_seconds{source="x"}': 6e9,
    'bundle_certificates{source="x"}': 2,
    'reloads_total{result="applied",source="x"}': 0,
    'reloads_total{result="refused",source="x"}': 0,
    'last_reload_successful{source="x"}': 1,
    'loaded_timestamp_seconds{source="x"}': expect.any(Number),
    'untrusted_connections_closed_total{source="x"}': 0,
  });

  credentials.update({ ...leaf("a", undefined, until(7e9)), ca: b.cert });
  expect(() => credentials.update({ cert: a.cert, key: b.key })).toThrow(refusal("KEY_MISMATCH"));
  expect(valuesIn(credentials.metrics())).toMatchObject({
    'certificate_expiry_timestamp_seconds{source="x",subject="CN=a"}': 7e9,
    'bundle_expiry_timestamp_seconds{source="x"}': 5e9,
    'reloads_total{result="applied",source="x"}': 1,
    'reloads_total{result="refused",source="x"}': 1,
    'last_reload_successful{source="x"}': 0,
    'untrusted_connections_closed_total{source="x"}': 1,
  });
});

it("several credentials share one page, and need different names", () => {
  const [one, other] = [fromMemory(leaf("a")), fromMemory(leaf("b"), { name: "other" })];
  const page = one.metrics(other);
  expect(page.match(/^# TYPE certloom_runtime_reloads_total/gm)).toHaveLength(1);
  expect(page.match(/^certloom_runtime_reloads_total/gm)).toHaveLength(4);
  expect(() => one.metrics(fromMemory(leaf("c")))).toThrow(refusal("CONFLICTING_OPTIONS", '"memory"'));
});

it("a user's text stays inside its label, and a series appears once", () => {
  const labels = { name: 'a"} 1\nforged{b="\\', unset: undefined };
  const samples = [1, Infinity].map((value) => ({ labels, value }));
  expect(formatMetrics([{ name: "m", type: "gauge", help: "one\nline", samples }]).split("\n")).toEqual([
    String.raw`# HELP m one\nline`,
    "# TYPE m gauge",
    String.raw`m{name="a\"} 1\nforged{b=\"\\"} +Inf`,
    "",
  ]);
});
