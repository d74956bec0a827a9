// Other people's manifests on an API server that knows nothing of cert-manager.
import fs from "node:fs";
import { Chart, Include } from "cdk8s";
import { ManifestTLS } from "certloom/cdk8s";
import { beforeAll, expect, test } from "vitest";
import { synthChart } from "../cdk8s/support";
import { certloom } from "../cli/command";
import { expectCallersVerify } from "../manifest/callers";
import * as h from "../support/cluster";
import { createOpenCrd, sharedCluster } from "../support/pulumi-scenario";
import { Installation } from "./installation";

/** The shared manifests, each with its number of callers. */
const REAL_MANIFESTS = {
  "aws-load-balancer-controller": 9,
  "ingress-nginx": 1,
  keda: 7,
  "kubebuilder-scaffold": 5,
  "opentelemetry-operator": 8,
  "plugin-barman-cloud": 0,
  "prometheus-admission-webhook": 3,
};

const cluster = sharedCluster();
beforeAll(() => createOpenCrd(cluster, "monitoring.coreos.com", "ServiceMonitor"));

/** With no server behind them, they would hold up the next manifest. */
async function removeCallers(objects: h.KubeObject[]) {
  for (const object of objects.filter(({ kind }) => /WebhookConfiguration|APIService/.test(kind))) {
    await cluster.api.delete(object);
  }
}

test.for(Object.entries(REAL_MANIFESTS))(
  "%s runs with one line, or through the command",
  async ([name, callers], context) => {
    const url = h.sharedManifest(`${name}.yaml`, context);
    const stateFile = `${cluster.tempDir()}/certloom.state.json`;
    const synth = () =>
      synthChart(
        (_, app) => {
          const chart = new Chart(app, "app");
          new Include(chart, "upstream", { url });
          new ManifestTLS(chart, "tls");
        },
        { stateFile },
      );
    const { objects, files } = synth();
    expect(synth().files).toEqual(files);
    expect(expectCallersVerify(objects)).toBe(callers);

    const { namespace } = objects.find(({ kind }) => kind === "Deployment")!.metadata;
    const app = await Installation.create(cluster, namespace);
    await h.kubectl(cluster, ["apply", "--server-side", "--dry-run=server", "--filename=-"], {
      input: h.toYaml(objects),
    });

    const { stdout } = await certloom(["render", url]);
    expect((await certloom(["render"], { stdin: fs.readFileSync(url) })).stdout).toBe(stdout);
    const rendered = h.parseManifests(stdout);
    await app.deploy(rendered);
    const declared = await Promise.all(rendered.map((object) => cluster.api.get(object)));
    const secrets = (await cluster.api.list(h.ref.secret(namespace))).map((secret) => ({ ...secret, kind: "Secret" }));
    expect(expectCallersVerify([...declared, ...secrets])).toBe(callers);
    const volumes = declared.flatMap(({ kind, spec }) => (kind === "Deployment" ? spec.template.spec.volumes : []));
    const mounted = volumes.flatMap(({ secret }) => secret?.secretName ?? []);
    expect(await app.secretNames()).toEqual(expect.arrayContaining(mounted));
    await removeCallers(rendered);
  },
);
