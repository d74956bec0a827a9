// The recipes of the manual, run as written, against real clients and servers.
import fs from "node:fs";
import path from "node:path";
import type { Chart } from "cdk8s";
import { encodeKeystore, parseKeystore } from "certloom";
import type { SelfSignedCAProps } from "certloom/cdk8s";
import { expect, it } from "vitest";
import { days, hours } from "../support/cluster/clock";
import type { KubeObject } from "../support/cluster/objects";
import { run } from "../support/cluster/processes";
import { writeVolume } from "../support/cluster/volumes";
import { project } from "../cdk8s/support";
import { postgresSettings, recipeText, runRecipe } from "../support/recipes";
import { programs } from "./support/build";
import { caStack, certificatesAt, type Mounted, newFolder, pairOf, readText, saved } from "./support/issue";
import { JDBC_DRIVER, mountFor, postgresProgram, startPostgres } from "./support/postgres";
import { refusedBy, useStacks } from "./support/stacks";

const { servers, clients, refusals } = useStacks();

function deployments(heading: string) {
  const { synth } = project();
  return (caOptions: SelfSignedCAProps = {}, ago = 0) =>
    synth((chart: Chart) => runRecipe(heading, chart, caOptions), { clockShift: -ago });
}

function filesOf({ data }: KubeObject, mode = 0o644) {
  return new Map(
    Object.entries<string>(data).map(([name, value]) => [name, { content: Buffer.from(value, "base64"), mode }]),
  );
}

function mounted(secret: KubeObject): Mounted & { dir: string } {
  const dir = newFolder();
  writeVolume(dir, filesOf(secret));
  return { dir, cert: `${dir}/tls.crt`, key: `${dir}/tls.key`, ca: `${dir}/ca.crt` };
}

type Deployed = ReturnType<ReturnType<typeof deployments>>;

function volumeOf(output: Deployed, side: "server" | "client") {
  const { secretName, defaultMode } = output.result.volumes![side === "server" ? 0 : 1]!.secret!;
  return filesOf(output.find("Secret", secretName), defaultMode);
}

function postgresOn(folder: string) {
  const settings = postgresSettings("Server", folder).split(" ");
  return startPostgres({ settings, hba: postgresSettings("`pg_hba.conf`") }, ["app"]);
}

/** Returns a function that gives the server the files of one deployment, and logs in with those of others. */
async function database(first: Deployed) {
  const serverVolume = mountFor(volumeOf(first, "server"));
  const { port, reload } = await postgresOn(serverVolume.dir);
  const psql = async (folder: string) => {
    const target = `host=db.web.svc hostaddr=127.0.0.1 port=${port} user=app dbname=postgres`;
    const args = ["-XAtc", "SELECT current_user", `${target} ${postgresSettings("`psql`", folder)}`];
    const { stdout, stderr } = await run(postgresProgram("psql"), args, { allowFailure: true });
    return stdout.trim() || `refused ${stderr}`;
  };
  const url = (folder: string) =>
    `jdbc:postgresql://db.web.svc:${port}/postgres?user=app&${postgresSettings("JDBC", folder)}\n`;
  const java = [
    `-Djdk.net.hosts.file=${saved("127.0.0.1 db.web.svc\n")}`,
    "-XX:TieredStopAtLevel=1",
    "-cp",
    JDBC_DRIVER,
  ];
  return async (ofServer: Deployed, ofClients: Deployed[]) => {
    serverVolume.deliver(volumeOf(ofServer, "server"));
    await reload();
    const folders = ofClients.map((output) => mountFor(volumeOf(output, "client")).dir);
    const jdbc = await run("java", [...java, path.join(programs, "Login.java")], { input: folders.map(url).join("") });
    return { psql: await Promise.all(folders.map(psql)), jdbc: jdbc.stdout.trim().split("\n") };
  };
}

const refused = () => expect.stringMatching(/^refused .*(certificate|PKIX)/);
const both = (...outcomes: unknown[]) => ({ psql: outcomes, jdbc: outcomes });
const rotated = { rotationId: "next", overlap: "1d" };

it("PostgreSQL lets psql and JDBC in by certificate before, during and after a CA rotation", async () => {
  const deploy = deployments("PostgreSQL");
  const [before, staged, moved, after] = [
    deploy({}, days(4)),
    ...[3, 2, 0].map((ago) => deploy(rotated, days(ago))),
  ] as Deployed[];
  const roots = (output: Deployed) => certificatesAt(mounted(output.find("Secret", "db-tls")).ca).length;
  expect([before, staged, moved, after].map(roots)).toEqual([1, 2, 2, 1]);
  const withoutMode = mountFor(filesOf(before.find("Secret", "db-tls")));
  await expect(postgresOn(withoutMode.dir)).rejects.toThrow(/has group or world access/);

  const logins = await database(before);
  expect(await logins(before, [before, staged, deployments("PostgreSQL")()])).toEqual(both("app", "app", refused()));
  expect(await logins(staged, [before, staged, moved])).toEqual(both("app", "app", "app"));
  expect(await logins(moved, [staged, moved, after])).toEqual(both("app", "app", "app"));
  expect(await logins(after, [moved, after, before])).toEqual(both("app", "app", refused()));
});

it("in a linked rotation only JDBC fails, and only from the end of the overlap until it has its new files", async () => {
  const deploy = deployments("PostgreSQL");
  const linked = { ...rotated, maxPathLength: undefined };
  const [before, during, after] = [
    deploy({ maxPathLength: undefined }, days(3)),
    deploy(linked, days(2)),
    deploy(linked),
  ];
  const logins = await database(before);
  expect(await logins(before, [during])).toEqual(both("app"));
  expect(await logins(during, [before, during, after])).toEqual(both("app", "app", "app"));
  expect(await logins(after, [during, after])).toEqual({ psql: ["app", "app"], jdbc: [refused(), "app"] });
  // The driver takes no other alias.
  const secret = after.find("Secret", "app-tls");
  const [entry] = parseKeystore(Buffer.from(secret.data["keystore.p12"], "base64")).entries;
  secret.data["keystore.p12"] = encodeKeystore([{ ...entry!, alias: "certificate" }]).toString("base64");
  expect(await logins(after, [after])).toEqual({ psql: ["app"], jdbc: [refused()] });
});

it("under an Ed25519 CA, psql fails before its password is looked at", async () => {
  const files = (keyType: "ed25519" | "ecdsa-p256") => volumeOf(deployments("PostgreSQL")({ keyType }), "server");
  const volume = mountFor(files("ed25519"));
  const settings = postgresSettings("Server", volume.dir).split(" ");
  const { port, reload } = await startPostgres({ settings, hba: "hostssl all all all scram-sha-256" }, ["app"]);
  const target = `host=127.0.0.1 port=${port} user=app password=wrong sslmode=require`;
  const refusal = async () => (await run(postgresProgram("psql"), ["-X", target], { allowFailure: true })).stderr;
  expect(await refusal()).toContain("could not find digest");
  volume.deliver(files("ecdsa-p256"));
  await reload();
  expect(await refusal()).toContain("password authentication failed");
});

it("Kafka's stores complete mutual TLS in Java, under the name that its ACLs use", async () => {
  const [output, stranger] = [deployments("Kafka")(), deployments("Kafka")()];
  const text = recipeText("Kafka");
  const stores = (from: typeof output, name: string) => {
    const { dir } = mounted(from.find("Secret", name));
    return [...text.matchAll(/^ssl\.\w+\.location=\/tls(.*)/gm)].map(([, file]) => dir + file);
  };
  const [broker, client] = [stores(output, "kafka-tls"), stores(output, "orders-tls")];
  const pairs = [broker, client, broker, broker, broker, [stores(stranger, "orders-tls")[0]!, client[1]!]].flat();
  const flags = ["-Dhost=kafka.web.svc", `-Djdk.net.hosts.file=${saved("127.0.0.1 kafka.web.svc\n")}`];
  const { stdout } = await run("java", [...flags, path.join(programs, "KeystoreTls.java"), ...pairs]);
  const principal = /`User:(.*?)`/.exec(text)![1];
  expect(stdout.trim().split("\n")).toEqual([`ok ${principal}`, "ok CN=kafka,OU=brokers,O=Example", "refused"]);
});

it("a StatefulSet's wildcard covers its pods in every client", async () => {
  const files = mounted(deployments("A StatefulSet")().find("Secret", "mq-tls"));
  const call = { ca: files.ca, port: await servers.go.serve(pairOf(files)) };
  for (const name of ["mq-0.mq.web.svc", "mq-12.mq.web.svc.cluster.local", "mq.web.svc"]) {
    expect(await refusals({ ...call, name })).toEqual({});
  }
  expect(Object.keys(await refusals({ ...call, name: "mq-0.other.web.svc" }))).toEqual(Object.keys(clients));
});

it("the short wildcard that gets a warning is refused by the clients that it names", async () => {
  const files = caStack()({}, { dnsNames: ["*.mq"] });
  const reasons = await refusals({ ca: files.ca, port: await servers.go.serve(pairOf(files)), name: "mq-0.mq" });
  expect(Object.keys(reasons)).toEqual(expect.arrayContaining(["node", "openssl"]));
});

const WORKLOAD = "web.shop.serviceaccount.identity.linkerd.cluster.local";

/** Serves a leaf that OpenSSL has signed with the subordinate CA. */
async function serveUnder(issuer: Mounted): Promise<number> {
  const cwd = newFolder();
  const extensions = [
    `subjectAltName=DNS:${WORKLOAD}`,
    "basicConstraints=critical,CA:FALSE",
    "keyUsage=critical,digitalSignature",
  ];
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 1 -subj /CN=web -keyout key -out cert`;
  const signer = ["-CA", issuer.cert, "-CAkey", issuer.key, ...extensions.flatMap((each) => ["-addext", each])];
  await run("openssl", [...args.split(" "), ...signer], { cwd });
  fs.appendFileSync(`${cwd}/cert`, readText(issuer.cert));
  return servers.go.serve({ cert: `${cwd}/cert`, key: `${cwd}/key` });
}

function linkerd() {
  const deploy = deployments("Linkerd");
  return (...args: Parameters<typeof deploy>) => {
    const output = deploy(...args);
    const bundle = saved(output.find("ConfigMap", "linkerd-identity-trust-roots").data["ca-bundle.crt"]);
    return { issuer: mounted(output.find("Secret", "linkerd-identity-issuer")), bundle };
  };
}

async function expectAccepted(issuer: Mounted, ...bundles: string[]) {
  const port = await serveUnder(issuer);
  for (const ca of bundles) expect(await refusals({ port, ca, name: WORKLOAD })).toEqual({});
}

it("what Linkerd's issuer signs verifies under the old and the new bundle", async () => {
  const deploy = linkerd();
  const [before, during, after] = [deploy({}, days(3)), deploy(rotated, days(2)), deploy(rotated)];
  expect(readText(before.issuer.key)).toMatch(/^-----BEGIN EC PRIVATE KEY/);
  expect(readText(during.issuer.key)).not.toBe(readText(before.issuer.key));
  await expectAccepted(before.issuer, before.bundle, during.bundle);
  await expectAccepted(during.issuer, before.bundle, during.bundle, after.bundle);
  await expectAccepted(after.issuer, during.bundle, after.bundle);
  expect(await refusals({ port: await serveUnder(before.issuer), ca: after.bundle, name: WORKLOAD })).toEqual(
    refusedBy(),
  );
});

it("under a root whose path length leaves no room for a link, the issuer waits for the new bundle", async () => {
  const deploy = linkerd();
  const limited = { ...rotated, maxPathLength: 1 };
  const [before, staged, moved] = [deploy({ maxPathLength: 1 }, days(1)), deploy(limited, hours(2)), deploy(limited)];
  expect(readText(staged.issuer.cert)).toBe(readText(before.issuer.cert));
  expect(readText(moved.issuer.key)).not.toBe(readText(before.issuer.key));
  await expectAccepted(staged.issuer, before.bundle, staged.bundle);
  await expectAccepted(moved.issuer, staged.bundle);
  expect(
    (await clients.go.dial({ port: await serveUnder(moved.issuer), ca: before.bundle, name: WORKLOAD })).isAccepted,
  ).toBe(false);
});
