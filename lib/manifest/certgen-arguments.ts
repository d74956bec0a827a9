// Reads the command line of kube-webhook-certgen. Charts mirror and rename its image, so its arguments tell it.
import { type Fields, fieldsAt, fieldsOf, listOf, textOf } from "../formats/json";
import { unsupported } from "./certificate-fields";

const SHARED = ["secret-name", "namespace", "ca-name", "log-level", "log-format", "kubeconfig"];
const FLAGS = {
  create: [...SHARED, "host", "cert-name", "key-name", "secret-type"],
  patch: [
    ...SHARED,
    ...["webhook-name", "apiservice-name", "crds", "crd-api-groups"],
    ...["patch-validating", "patch-mutating", "patch-failure-policy", "patch-mode"],
  ],
};
const SWITCHES = ["patch-validating", "patch-mutating"];

export interface CertgenCommand {
  readonly verb: keyof typeof FLAGS;
  /** By name, without the dashes, and with the pod's variables filled in. */
  readonly flags: ReadonlyMap<string, string>;
}

function wordsOf({ command, args }: Fields): string[] {
  return [...listOf(command), ...listOf(args)].map((word) => textOf(word) ?? "");
}

function verbOf(words: readonly string[]): CertgenCommand["verb"] | undefined {
  const has = (...flags: string[]): boolean => words.some((word) => flags.includes(word.split("=", 1)[0] ?? ""));
  if (!has("--secret-name")) return undefined;
  if (words.includes("create") && has("--host")) return "create";
  const patches = has("--webhook-name", "--apiservice-name", "--crds", "--crd-api-groups");
  return words.includes("patch") && patches ? "patch" : undefined;
}

export function isCertgen(container: Fields): boolean {
  return verbOf(wordsOf(container)) !== undefined;
}

/** `namespace` is the pod's. */
export function readCertgen(container: Fields, namespace: string): CertgenCommand {
  const words = wordsOf(container);
  const verb = verbOf(words);
  if (!verb) throw unsupported(`the container "${textOf(container.name)}", which does something else than certgen`);
  const flags = new Map<string, string>();
  words.forEach((word, index) => {
    const [, name, inline] = /^--([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (name === undefined) return;
    if (!FLAGS[verb].includes(name)) throw unsupported(`the argument --${name}`);
    const value = inline ?? (SWITCHES.includes(name) ? "true" : (words[index + 1] ?? ""));
    flags.set(name, expand(value, container, namespace));
  });
  return { verb, flags };
}

/** As the kubelet does. */
function expand(value: string, { env }: Fields, namespace: string): string {
  return value.replace(/\$\(([\w.-]+)\)/g, (reference, name: string) => {
    const variable = fieldsOf(listOf(env).findLast((each) => fieldsOf(each).name === name));
    const isNamespace = fieldsAt(variable, "valueFrom", "fieldRef").fieldPath === "metadata.namespace";
    const known = isNamespace ? namespace : textOf(variable.value);
    if (known === undefined) throw unsupported(`${reference}, whose value is known only in the pod`);
    return known;
  });
}
