// Warns of a manifest that does not use a certificate as it expects. A transform sees one resource at a
// time and never the end, so each warning holds whatever comes later.
import * as pulumi from "@pulumi/pulumi";
import type { Fields } from "../formats/json";
import { injectOptionFor, serverOf } from "../kube/injection";
import { Wiring } from "../kube/wiring";
import { nearMisses, otherSecrets, otherWriters, WIRED_KINDS } from "../kube/wiring-warnings";
import type { CertificateSpec } from "../options/certificate";
import type { WebhookSpec } from "../options/webhook";
import type { ComponentBuilder } from "./component-builder";
import { knownValue, type MaybeOutput, when } from "./inputs";
import { Stack } from "./stack";
import { foreignObject } from "./transform";

/** The hosts of every WebhookTLS in a stack. An entry that calls one of them is not a near miss. */
const servedIn = new WeakMap<Stack, Set<string>>();

type Check = (resource: pulumi.ResourceTransformArgs) => Promise<void>;

export function writerCheck(builder: ComponentBuilder, naming: MaybeOutput<CertificateSpec>): Check {
  return async (resource) => {
    const object = await foreignObject(resource, (kind) => kind === "Certificate" || kind === "Job");
    const spec = object && (await knownValue(naming));
    if (!object || !spec) return;
    for (const warning of otherWriters(new Wiring([object]), spec)) void pulumi.log.warn(warning, builder.component);
  };
}

/** `isCalled` says that the component names callers itself. */
export function wiringCheck(
  builder: ComponentBuilder,
  naming: MaybeOutput<WebhookSpec>,
  { isCalled }: { isCalled: boolean },
): Check {
  const served = servedIn.get(Stack.current()) ?? new Set();
  servedIn.set(Stack.current(), served);
  when(naming, (spec) => serverOf(spec).serviceHosts.forEach((host) => served.add(host)));
  const neighbours: Fields[] = [];
  const said = new Set<string>();
  let hasCaller = isCalled;

  const warningsFor = (object: Fields, spec: WebhookSpec): string[] => {
    if (injectOptionFor(object.kind)) {
      const { callers } = new Wiring([object]);
      hasCaller ||= callers.some(({ host = "" }) => serverOf(spec).serviceHosts.includes(host));
      return hasCaller
        ? []
        : nearMisses(
            callers.filter(({ host = "" }) => !served.has(host)),
            spec,
          );
    }
    neighbours.push(object);
    const wiring = new Wiring(neighbours);
    return [...otherWriters(wiring, spec), ...otherSecrets(wiring, spec)];
  };

  return async (resource) => {
    const object = await foreignObject(resource, (kind) => WIRED_KINDS.includes(kind) || injectOptionFor(kind));
    const spec = object && (await knownValue(naming));
    if (!object || !spec) return;
    if (!injectOptionFor(object.kind) && (object.metadata?.namespace ?? spec.namespace) !== spec.namespace) return;
    for (const warning of warningsFor(object, spec)) {
      if (!said.has(warning)) void pulumi.log.warn(warning, builder.component);
      said.add(warning);
    }
  };
}
