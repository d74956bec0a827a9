import { App, Chart } from "cdk8s";
import { PeerAuthMesh, WebhookTLS } from "certloom/cdk8s";
import { expect, it, onTestFinished, vi } from "vitest";
import { scratch } from "../x509/fixtures";
import { certloom, check } from "./command";

it("understands what a synth leaves behind, and prunes it without disturbing the next", async () => {
  const at = scratch();
  const env = { CERTLOOM_STATE: at("state.json"), CERTLOOM_PASSPHRASE: "passphrase", CERTLOOM_INIT: "1" };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  vi.spyOn(process.stderr, "write").mockReturnValue(true);
  onTestFinished(() => void vi.unstubAllEnvs().restoreAllMocks());
  const synth = (withMesh: boolean): string => {
    const app = new App({ outdir: at("dist") });
    const chart = new Chart(app, "app", { namespace: "policy" });
    const rules = [
      { apiGroups: ["example.org"], apiVersions: ["v1"], operations: ["CREATE" as const], resources: ["things"] },
    ];
    new WebhookTLS(chart, "hook", { service: "hook", validating: [{ name: "a.example.org", path: "/", rules }] });
    if (withMesh) new PeerAuthMesh(chart, "mesh", { peers: ["a", "b"] });
    return app.synthYaml();
  };

  const stdin = synth(true);
  const sound = await check(["-", env.CERTLOOM_STATE], { stdin, at: new Date() });
  expect(sound).toMatchObject({ status: 0, warnings: [] });
  const { stdout } = await certloom(["inspect"], { stdin });
  expect(stdout).toMatch(/verifies against the pins in ConfigMap policy\/mesh-peers/);
  expect(stdout).toMatch(/Secret policy\/hook-tls verifies against this caBundle/);

  const withoutMesh = synth(false);
  expect(JSON.parse((await certloom(["state", "prune", "--json"])).stdout).removed).toEqual([
    expect.stringMatching(/^mesh:/),
  ]);
  expect(synth(false)).toBe(withoutMesh);
});
