// Whole processes: cdk8s with certloom, cdk8s alone, and Helm.
import fs from "node:fs";
import path from "node:path";
import { engine, parseManifests } from "../test/support/cluster";
import { medians, probe, type Sample, show, target, timeProcess } from "./measure";

export async function benchSynth(folder: string): Promise<void> {
  const app = (input: number | string, stateFolder = "default", passphrase = ""): Sample => {
    const state = path.join(folder, stateFolder, "certloom.state.json");
    const env = { CERTLOOM_STATE: state, CERTLOOM_PASSPHRASE: passphrase, CERTLOOM_INIT: "1" };
    const args = ["--require", probe, path.join(__dirname, "app.cjs"), folder, String(input)];
    return timeProcess(process.execPath, args, env);
  };
  const helmBinary = await engine("helm");
  const helm = (count: number, keys: string): Sample =>
    timeProcess(helmBinary, ["template", path.join(__dirname, "chart"), "--set", `count=${count},keys=${keys}`]);
  const readyMade = path.join(folder, "objects.json");

  async function measure(count: number, rounds: number) {
    const fresh = (): Sample => {
      fs.rmSync(path.join(folder, "default"), { recursive: true, force: true });
      return app(count);
    };
    // A passphrase that a person has chosen is stretched on every run, unlike the random one in the key file.
    const stretched = (): Sample => app(count, `passphrase-${count}`, "for the benchmark only");
    stretched();
    const yaml = fs.readFileSync(path.join(folder, "bench.k8s.yaml"), "utf8");
    fs.writeFileSync(readyMade, JSON.stringify(parseManifests(yaml)));
    const results = await medians(rounds, {
      fresh,
      idle: () => app(count),
      stretched,
      readyMade: () => app(readyMade),
    });
    console.log(`\nSynthesis of ${count.toLocaleString("en")} leaves, whole process, median of ${rounds}`);
    show("certloom, fresh", results.fresh);
    show("certloom, idle", results.idle);
    show("certloom, idle, with a passphrase of your own", results.stretched);
    show("cdk8s alone, the same Secrets ready-made", results.readyMade);
    return results;
  }

  async function measureHelm(count: number) {
    const { ecdsa } = await medians(3, { ecdsa: () => helm(count, "ecdsa") });
    const rsa = helm(count, "rsa");
    show("helm template, genSignedCert (RSA; one run)", rsa);
    show("helm template, genSignedCertWithKey (ECDSA)", ecdsa);
    return { rsa, ecdsa };
  }

  await measure(100, 5);
  await measureHelm(100);
  const thousand = await measure(1000, 7);
  const { rsa, ecdsa } = await measureHelm(1000);
  target("fresh / genSignedCert", thousand.fresh.seconds / rsa.seconds, 1 / 25);
  console.log(
    `  ${"fresh / Helm with ECDSA".padEnd(52)}${(thousand.fresh.seconds / ecdsa.seconds).toPrecision(3).padStart(10)}`,
  );
  target("fresh / ready-made", thousand.fresh.seconds / thousand.readyMade.seconds, 2.5);
  target("idle / ready-made", thousand.idle.seconds / thousand.readyMade.seconds, 1.7);
  const { fresh } = await measure(10_000, 1);
  target("time / that of 1,000", fresh.seconds / thousand.fresh.seconds, 12);
  target("memory / that of 1,000", fresh.mebibytes / thousand.fresh.mebibytes, 12);
}
