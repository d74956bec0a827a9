// Synthesises the cdk8s example into dist/, and says what to do next.
import { spawnSync } from "node:child_process";
import path from "node:path";

const root = path.join(import.meta.dirname, "..");
const example = path.join(root, "examples/cdk8s");
const env = {
  ...process.env,
  CDK8S_OUTDIR: path.join(root, "dist"),
  // Every clone makes its own keys, on a build server too, and never in the state file of another project.
  CERTLOOM_STATE: path.join(example, "certloom.state.json"),
  CERTLOOM_INIT: "1",
};

const { status } = spawnSync(process.execPath, ["--import", "tsx", "main.ts"], { cwd: example, env, stdio: "inherit" });
if (status !== 0) process.exit(status ?? 1);

console.log(`
Wrote dist/policy.k8s.yaml. This example's state is ignored by git; commit the state of your own projects.
Next: put your webhook's image in examples/cdk8s/main.ts, run npm start again, then kubectl apply -f dist/`);
