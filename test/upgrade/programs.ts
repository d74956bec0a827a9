// The programs whose stored state is kept in test/fixtures/upgrade. Changing one means recording a new folder.
import fs from "node:fs";
import path from "node:path";
import { Chart } from "cdk8s";
import { checkout } from "../support/cluster";

export const fixtures = path.join(checkout, "test/fixtures/upgrade");
export const namespace = "upgrade";
/** Its private half was thrown away. */
const RECIPIENT = "age1qan6zn2dnuqp6u9aplha3kwn5tl6n27g8dpk4sr6l5cqxx292uys9hnnwp";

/** Every component, for either front end. `make` constructs one. */
export function declareAll(make, { issuance = "deployment", rotationId = "2" } = {}) {
  const ca = make("SelfSignedCA", "root", { issuance, rotationId, publishTo: [{ namespace }] });
  make("ServingCert", "api", {
    ca,
    service: "api",
    hmacKey: true,
    keyAliases: { cert: "tls.crt" },
    keystores: { jks: true, pkcs12: true },
  });
  const [validating, mutating] = [[{ name: "a.example.com" }], [{ name: "b.example.com" }]];
  make("WebhookTLS", "hook", { issuance, service: "hook", validating, mutating, deletionPolicy: "Retain" });
  make("PeerAuthMesh", "mesh", { issuance, peers: ["a", { name: "b", trusts: ["a"] }] });
}

export const cdk8sApp =
  (certloom, options = {}) =>
  (app) => {
    const chart = new Chart(app, "upgrade", { namespace });
    const make = (type, id, props) => new certloom[type](chart, id, props);
    declareAll(make, options);
    if (options.issuance !== "cluster")
      make("SelfSignedCA", "encrypted", { rotation: false, encryption: { sops: { age: [RECIPIENT] } } });
    return app.node
      .findAll()
      .filter((each) => "apiVersion" in each)
      .map(({ node, kind, name }) => `${node.path} ${kind} ${name}`);
  };

export const pulumiProgram = (certloom, options?) => () =>
  declareAll((type, name, args) => new certloom[type](name, { namespace, ...args }), options);

export const dataOfSecrets = (objects) =>
  Object.fromEntries(
    objects.filter(({ kind }) => kind === "Secret").map(({ metadata, data }) => [metadata.name, data]),
  );

/** Each recorded release, with a clock shift to the day after it was recorded. */
export function releases() {
  return fs
    .readdirSync(fixtures, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => {
      const file = (each) => path.join(fixtures, name, each);
      const recorded = JSON.parse(fs.readFileSync(file("recorded.json"), "utf8"));
      return { name, file, recorded, clockShift: Date.parse(recorded.at) + 86_400_000 - Date.now() };
    });
}
