// Compares each entry point's declarations with its report in api/. With --update it rewrites the reports.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Extractor, ExtractorConfig } from "@microsoft/api-extractor";

const root = path.join(import.meta.dirname, "..");
const packageJsonFullPath = path.join(root, "package.json");
const { exports: entries } = JSON.parse(fs.readFileSync(packageJsonFullPath, "utf8"));
const reportTempFolder = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-api-"));
const silent = { default: { logLevel: "none" } };
fs.mkdirSync(path.join(root, "api"), { recursive: true });

for (const [entry, { types }] of Object.entries(entries).filter(([, target]) => target.types)) {
  const reportFileName = entry === "." ? "toolkit" : path.basename(entry);
  const mainEntryPointFilePath = path.join(root, types);
  const compilerOptions = { module: "node16", target: "es2023", strict: true, skipLibCheck: true, types: ["node"] };
  const configObject = {
    projectFolder: root,
    mainEntryPointFilePath,
    newlineKind: "lf",
    compiler: { overrideTsconfig: { compilerOptions, files: [mainEntryPointFilePath] } },
    apiReport: {
      enabled: true,
      reportFileName,
      reportFolder: "<projectFolder>/api",
      reportTempFolder,
      includeForgottenExports: true,
    },
    messages: {
      extractorMessageReporting: silent,
      tsdocMessageReporting: silent,
      compilerMessageReporting: { default: { logLevel: "error" } },
    },
  };
  const config = ExtractorConfig.prepare({ configObject, packageJsonFullPath });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: process.argv.includes("--update"),
    printApiReportDiff: true,
  });
  if (succeeded) continue;
  console.error(
    `The API of ${path.posix.join("certloom", entry)} differs from its report. If that is meant, run: npm run api -- --update`,
  );
  process.exitCode = 1;
}
fs.rmSync(reportTempFolder, { recursive: true });
