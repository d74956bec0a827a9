// Runs the recipes of the manual as they are written.
import fs from "node:fs";
import path from "node:path";
import type { Chart } from "cdk8s";
import * as certloom from "certloom/cdk8s";
import ts from "typescript";
import { checkout } from "./cluster/checkout";

const page = fs.readFileSync(path.join(checkout, "docs/tasks/recipes.md"), "utf8");
export const recipeText = (heading: string) => page.split(/^## /m).find((section) => section.startsWith(heading))!;

/** Returns what the recipe exports. `caOptions` are added to those of its CA. */
export function runRecipe(heading: string, chart: Chart, caOptions: certloom.SelfSignedCAProps = {}) {
  class SelfSignedCA extends certloom.SelfSignedCA {
    constructor(scope: Chart, id: string, props?: certloom.SelfSignedCAProps) {
      super(scope, id, { ...props, ...caOptions });
    }
  }
  const [, source] = /```ts\n([^]*?)```/.exec(recipeText(heading))!;
  const code = ts.transpile(source!, { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 });
  const exports: Record<string, certloom.Volume[]> = {};
  new Function("require", "exports", "chart", code)(() => ({ ...certloom, SelfSignedCA }), exports, chart);
  return exports;
}

/** A row of the PostgreSQL recipe's table, for files in `folder`. */
export function postgresSettings(row: "Server" | "`pg_hba.conf`" | "`psql`" | "JDBC", folder = "/tls"): string {
  const line = recipeText("PostgreSQL")
    .split("\n")
    .find((each) => each.startsWith(`| ${row} `))!;
  return line.split("|")[2]!.trim().slice(1, -1).replaceAll("/tls/", `${folder}/`);
}
