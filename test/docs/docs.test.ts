// The manual stays true: its code compiles, its links lead somewhere, and its references are complete.
import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { checkout, synth } from "../support/cluster";

const read = (file) => fs.readFileSync(path.join(checkout, file), "utf8");
const filesIn = (folder, pattern) =>
  fs
    .readdirSync(path.join(checkout, folder), { recursive: true, encoding: "utf8" })
    .filter((file) => pattern.test(file) && !file.includes("node_modules"))
    .map((file) => path.join(folder, file));
const pages = [
  "README.md",
  "SECURITY.md",
  "CONTRIBUTING.md",
  ...filesIn("docs", /\.md$/),
  ...filesIn("examples", /\.md$/),
];
const blocksOf = (page) =>
  [...read(page).matchAll(/^ *```(?:ts|typescript)\n([\s\S]*?)^ *```/gm)].map(([, code]) => code);

function typeErrors(sources: Map<string, string>) {
  const folders = { pulumi: "pulumi", cdk8s: "cdk8s", agent: "rotator", runtime: "runtime" };
  const entries = Object.entries(folders).map(([name, folder]) => [`certloom/${name}`, [`./lib/${folder}/index.ts`]]);
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    esModuleInterop: true,
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.Preserve,
    moduleDetection: ts.ModuleDetectionKind.Force,
    types: ["node"],
    typeRoots: [path.join(checkout, "node_modules/@types")],
    baseUrl: checkout,
    paths: { certloom: ["./lib/toolkit/index.ts"], ...Object.fromEntries(entries) },
  };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (file) => sources.get(file) ?? readFile(file);
  const program = ts.createProgram([...sources.keys()], options, host);
  return [...sources.keys()]
    .map((file) => program.getSourceFile(file))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    .map((each) => ts.formatDiagnostic(each, host).trim());
}

test("every TypeScript block and example compiles strictly, and a wrong option does not", () => {
  const blocks = pages.flatMap((page) => blocksOf(page).map((code, index) => [`${page}.${index + 1}.ts`, code]));
  const examples = filesIn("examples", /\.ts$/).map((file) => [file, read(file)]);
  const control = [
    "control.ts",
    'import { SelfSignedCA } from "certloom/pulumi"; new SelfSignedCA("a", { validFour: "1y" });',
  ];
  const errors = typeErrors(
    new Map([...blocks, ...examples, control].map(([name, code]) => [path.join(checkout, name), code])),
  );
  expect(blocks.length).toBeGreaterThan(20);
  expect(errors).toEqual([expect.stringMatching(/^control\.ts.*validFour/)]);
}, 180_000);

test("the README's cdk8s program declares what the README says", async () => {
  const [cdk8s, certloom] = await Promise.all([import("cdk8s"), import("certloom/cdk8s")]);
  const code = ts.transpile(
    blocksOf("README.md").find((block) => block.includes("certloom/cdk8s") && block.includes("WebhookTLS")),
    { module: ts.ModuleKind.CommonJS },
  );
  const { find } = synth((app) => {
    const modules = {
      cdk8s: {
        ...cdk8s,
        App: function () {
          return app;
        },
      },
      "certloom/cdk8s": certloom,
    };
    new Function("require", "exports", code)((name) => modules[name], {});
  });
  const { caBundle } = find("ValidatingWebhookConfiguration").webhooks[0].clientConfig;
  expect([find("Secret", "hook-ca").data["ca.crt"], find("Secret", "hook-tls").data["ca.crt"]]).toEqual([
    caBundle,
    caBundle,
  ]);
  expect(find("CronJob").metadata.name).toBe("hook-rotation");
});

test("every link inside the project leads to a file, and to a heading in it", () => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, "")
      .replaceAll(" ", "-");
  const broken = pages.flatMap((page) =>
    [
      ...read(page)
        .replace(/```[\s\S]*?```/g, "")
        .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g),
    ]
      .filter(([, target, anchor]) => {
        const file = target ? path.join(path.dirname(page), target) : page;
        if (!fs.existsSync(path.join(checkout, file))) return true;
        return anchor && ![...read(file).matchAll(/^#+ (.*)/gm)].some(([, heading]) => slug(heading) === anchor);
      })
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
});

test("the README lists every page", () => {
  expect(filesIn("docs", /\.md$/).filter((page) => !read("README.md").includes(`](${page})`))).toEqual([]);
});

test("the references name every option and every error code", () => {
  const isPublic = (name) => name === "RemoteTrigger" || new RegExp(`\\b${name}\\b`).test(read("lib/options/index.ts"));
  const options = filesIn("lib/options", /\.ts$/)
    .flatMap((file) => [...read(file).matchAll(/^(?:export )?interface (\w+)[^]*?^}/gm)])
    .filter(([, name]) => isPublic(name))
    .flatMap(([body]) => [...body.matchAll(/readonly (\w+)\??:/g)]);
  const codes = [...read("lib/errors.ts").matchAll(/\| "([A-Z_]+)"/g)];
  const absentFrom = (page, matches) =>
    matches.map(([, name]) => name).filter((name) => !new RegExp(`\`[^\`\\n]*\\b${name}\\b`).test(read(page)));
  expect([options.length > 100, codes.length > 20]).toEqual([true, true]);
  expect([
    ...absentFrom("docs/reference/options.md", options),
    ...absentFrom("docs/reference/errors.md", codes),
  ]).toEqual([]);
});
