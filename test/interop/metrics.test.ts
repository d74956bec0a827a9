import { watchFiles } from "certloom/runtime";
import { expect, it } from "vitest";
import { run } from "../support/cluster/processes";
import { caStack } from "./support/issue";

it("promtool accepts the runtime's metrics, whatever the names hold", async () => {
  const files = caStack()({}, { subject: { commonName: String.raw`a"} 1 \ 例` } });
  const [one, other] = ['x"}\nforged 1\n\\', "plain"].map((name) => watchFiles(files, { name }));
  const input = one!.metrics(other!);
  const check = (input: string) => run("promtool", ["check", "metrics"], { input, allowFailure: true });
  expect(input).toContain("certloom_runtime_certificate_expiry_timestamp_seconds{");
  expect(await check(input)).toEqual({ exitCode: 0, stdout: "", stderr: "" });
  expect((await check(input.replaceAll('\\"', '"'))).exitCode, "control").not.toBe(0);
});
