import js from "@eslint/js";
import globals from "globals";
import tseslint from "typescript-eslint";

// Imports go one way. Each layer may use only the layers and the engine packages listed for it.
const base = ["formats", "x509", "keystore"];
const core = [...base, "options", "plan", "kube"];
const layers = {
  formats: [],
  x509: ["formats"],
  keystore: ["formats", "x509"],
  toolkit: base,
  runtime: base,
  options: ["formats", "x509"],
  plan: ["formats", "x509", "options"],
  kube: core,
  store: ["formats", "x509", "options", "plan"],
  manifest: core,
  pulumi: [...core, "manifest"],
  cdk8s: [...core, "store", "manifest"],
  agent: core,
  rotator: [...core, "agent"],
  cli: [...core, "store", "toolkit", "manifest"],
};
const engines = { pulumi: "^@pulumi/", cdk8s: "^(cdk8s|constructs)" };

const layerRules = Object.entries(layers).map(([layer, allowed]) => {
  const forbidden = Object.keys(layers).filter((other) => other !== layer && !allowed.includes(other));
  const patterns = [
    { regex: `^(\\.\\./)+(${forbidden.join("|")})(/|$)`, message: `lib/${layer} may not depend on that layer.` },
    ...Object.entries(engines)
      .filter(([owner]) => owner !== layer)
      .map(([owner, regex]) => ({ regex, message: `Only lib/${owner} may load this package.` })),
  ];
  return { files: [`lib/${layer}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } };
});

export default tseslint.config(
  { ignores: ["build", "**/dist", "coverage"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true, argsIgnorePattern: "^_" }],
      "no-duplicate-imports": "error",
    },
  },
  {
    files: ["lib/**/*.ts"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      curly: ["error", "multi-line"],
      "no-nested-ternary": "error",
      "no-void": ["error", { allowAsStatement: true }],
      "no-return-assign": ["error", "always"],
    },
  },
  { files: ["**/*.cjs"], rules: { "@typescript-eslint/no-require-imports": "off" } },
  ...layerRules,
);
