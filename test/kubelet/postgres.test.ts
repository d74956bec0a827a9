// The manual's PostgreSQL recipe, with the server and psql in pods, on volumes that a real kubelet mounts.
import fs from "node:fs";
import path from "node:path";
import { Chart } from "cdk8s";
import { expect, onTestFinished, test } from "vitest";
import { postgresProgram } from "../interop/support/postgres";
import * as h from "../support/cluster";
import * as k from "../support/kubelet";
import { postgresSettings, runRecipe } from "../support/recipes";

const IMAGE = "certloom.test/postgres:1";
const namespace = "shop";

async function addPostgresImage(cluster: k.NodeCluster): Promise<void> {
  const installed = path.dirname(path.dirname(postgresProgram("postgres")));
  const shared = `/usr/share/postgresql/${path.basename(installed)}`;
  const passwd = path.join(cluster.tempDir(), "passwd");
  fs.writeFileSync(passwd, "postgres:x:999:999::/data:/bin/sh\n");
  const own = ["bin/postgres", "bin/initdb", "lib/dict_snowball.so", "lib/plpgsql.so"].map((file) =>
    path.join(installed, file),
  );
  const paths = [...own, shared, "/usr/share/zoneinfo/UTC"];
  await cluster.addImage(IMAGE, {
    programs: {
      sh: "/bin/sh",
      sleep: "/bin/sleep",
      psql: postgresProgram("psql"),
      postgres: postgresProgram("postgres"),
    },
    files: { ...Object.fromEntries(paths.map((file) => [file, file])), "/etc/passwd": passwd },
    env: { PATH: `${installed}/bin:/bin`, PGDATA: "/data/db" },
    entrypoint: ["sh", "-ec"],
  });
}

test("PostgreSQL starts from its volume, and lets psql in through a CA rotation in the cluster", async () => {
  const cluster = await k.startNodeCluster(k.kubernetesVersions.newest);
  onTestFinished(cluster.stop);
  await Promise.all([addPostgresImage(cluster), cluster.createNamespace(namespace)]);
  async function deploy(rotationId?: string) {
    // With a link, the rotation takes one step and no wait.
    const caOptions = { issuance: "cluster", rotationId, maxPathLength: undefined } as const;
    const output = h.synth((app) => runRecipe("PostgreSQL", new Chart(app, "db", { namespace }), caOptions));
    await h.apply(cluster, output.objects);
    await k.jobsSucceeded(cluster, namespace);
    return output.result.volumes!;
  }
  const pod = (name: string, volume: object, script: string) => ({
    apiVersion: "v1",
    kind: "Pod",
    metadata: { namespace, name },
    spec: {
      restartPolicy: "Never",
      securityContext: { runAsUser: 999, runAsGroup: 999, fsGroup: 999 },
      containers: [
        {
          name,
          image: IMAGE,
          args: [script],
          volumeMounts: ["tls", "data"].map((each) => ({ name: each, mountPath: `/${each}` })),
        },
      ],
      volumes: [
        { ...volume, name: "tls" },
        { name: "data", emptyDir: {} },
      ],
    },
  });
  const logsOf = async (name: string) =>
    (await h.kubectl(cluster, ["logs", `--namespace=${namespace}`, name], { allowFailure: true })).stdout;
  const logged = (name: string, text: string) =>
    k.waitIn(cluster, namespace, `${name} to log "${text}"`, async () => (await logsOf(name)).includes(text));

  const [serverVolume, clientVolume] = await deploy();
  const settings = `${postgresSettings("Server")} listen_addresses=* unix_socket_directories= fsync=off`;
  const server = `
    initdb --no-sync --no-locale >/dev/null
    echo 'CREATE ROLE app LOGIN' | postgres --single postgres
    echo '${postgresSettings("`pg_hba.conf`")}' >$PGDATA/pg_hba.conf
    postgres ${settings.replace(/\S+/g, "'--$&'")} &
    while sleep 3; do kill -HUP $!; done`;
  await h.apply(cluster, [
    pod("db", serverVolume!, server),
    pod("readable", { secret: { secretName: "db-tls" } }, server),
  ]);
  await logged("readable", "has group or world access");
  await logged("db", "ready to accept connections");

  const { podIP } = (await cluster.api.get(h.ref.pod(namespace, "db"))).status;
  const target = `host=db.shop.svc hostaddr=${podIP} user=app dbname=postgres ${postgresSettings("`psql`")}`;
  const query = "SELECT current_user, issuer_dn FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
  await h.apply(cluster, [
    pod("app", clientVolume!, `while sleep 0.5; do psql -XAtc '${query}' '${target}' || echo failed; done`),
  ]);
  const rootName = async () => {
    const { metadata } = await cluster.api.get(h.ref.secret(namespace, "app-tls"));
    return `app|/${metadata.annotations["certloom/issuer"]}`;
  };
  const first = await rootName();
  await logged("app", first);
  await deploy("next");
  const second = await rootName();
  await logged("app", second);
  // Past the kubelet's next update of the server's volume, and the reload after it.
  const lines = async () => (await logsOf("app")).trim().split("\n");
  const count = (await lines()).length;
  await k.waitIn(cluster, namespace, "20 more logins", async () => (await lines()).length > count + 20);
  expect([...new Set(await lines())]).toEqual([first, second]);
});
