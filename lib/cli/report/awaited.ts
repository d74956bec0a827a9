// What a manifest leaves to be made in the cluster: by our agent, by cert-manager or by a certgen Job.
import { fieldsOf, listOf, textOf } from "../../formats/json";
import { agentName, scriptName } from "../../kube/names";
import { ANNOTATION } from "../../kube/objects";
import { parseStatement, specIn, STATEMENT_KEY } from "../../kube/statement";
import { secretWrittenBy } from "../../kube/wiring";
import { holdsCertificate, type Item, leftOut, note, type Place, problem, title, warning } from "./item";
import type { Manifest } from "./manifests";

const INJECTORS = /^cert-manager\.io\/inject-(ca-from|apiserver-ca)|^service\.beta\.openshift\.io\/inject-cabundle$/;

export class Awaited {
  /** The Secrets that something in the input writes, each with that writer. */
  readonly #secrets = new Map<string, { secret: Place; writer: Manifest }>();
  readonly #injected = new Set<string>();
  /** The agents whose CA or mesh is in the input. */
  readonly #agents = new Set<string>();
  readonly #aboutStatements: Item[] = [];

  constructor(private readonly manifests: readonly Manifest[]) {
    for (const manifest of manifests) {
      const { place, object, annotations, isOurs } = manifest;
      const written = secretWrittenBy(object);
      if (written) this.#expect(manifest, written.namespace ?? place.namespace, written.name);
      if (isOurs) this.#readStatement(manifest);
      const [namespace = "", name = ""] = textOf(annotations[ANNOTATION.authority])?.split("/") ?? [];
      const role = annotations[ANNOTATION.role];
      if (role === "ca" || role === "mesh") this.#agents.add(`${namespace}/${agentName({ namespace, name })}`);
    }
  }

  /** Whether something will write the `caBundle` that the object lacks. */
  injects({ place, annotations, isLive }: Manifest): boolean {
    if (isLive) return false;
    return (
      this.#injected.has(`${place.kind}/${place.name}`) || Object.keys(annotations).some((name) => INJECTORS.test(name))
    );
  }

  /** `held` with an item for each certificate that is yet to come, in place of any warning about its placeholder. */
  addTo(held: readonly Item[]): Item[] {
    const filled = new Set(held.filter(holdsCertificate).map(({ place }) => idOf(place)));
    const secrets = new Map([...this.#secrets].filter(([id]) => !filled.has(id)));
    const isPlaceholder = ({ place, findings }: Item): boolean =>
      findings[0]?.code === "EMPTY" && secrets.get(idOf(place))?.writer.isLive === false;
    const agents = this.manifests.filter(
      ({ place, isOurs }) => isOurs && place.kind === "CronJob" && !this.#agents.has(idOf(place)),
    );
    return [
      ...held.filter((item) => !isPlaceholder(item)),
      ...this.#aboutStatements,
      ...Array.from(secrets.values(), ({ secret, writer }) =>
        awaited(secret, `It is issued in the cluster, as ${title(writer.place)} asks.`),
      ),
      ...agents.map(({ place }) =>
        awaited(place, "The CA or mesh that it looks after is in the cluster, and not in the input."),
      ),
    ];
  }

  #expect(writer: Manifest, namespace: string | undefined, name: string | undefined): void {
    const secret = { source: writer.place.source, kind: "Secret", namespace, name };
    this.#secrets.set(idOf(secret), { secret, writer });
  }

  #readStatement(manifest: Manifest): void {
    const { place, object } = manifest;
    const text = textOf(fieldsOf(object.data)[STATEMENT_KEY]);
    if (text === undefined) return;
    let statement: ReturnType<typeof parseStatement>;
    try {
      statement = parseStatement(text);
    } catch {
      const reason = warning("UNCHECKED", `Its ${STATEMENT_KEY} is damaged, or was written by a newer certloom.`);
      this.#aboutStatements.push({ place, findings: [leftOut("value", reason)] });
      return;
    }
    for (const stated of statement.certificates) {
      if (specIn(stated)) this.#expect(manifest, textOf(stated.namespace), textOf(stated.secretName));
      for (const { kind, name } of listOf(stated.targets).map(fieldsOf)) {
        this.#injected.add(`${textOf(kind)}/${textOf(name)}`);
      }
    }
    const { name, namespace } = fieldsOf(statement.authority);
    if (typeof name !== "string" || typeof namespace !== "string") return;
    const written = idOf({ namespace, name: scriptName({ namespace, name }) });
    if (idOf(place) === written) return;
    const message = `It was written as ${written}, so the agent will fail. Set names and namespaces in the program, not afterwards.`;
    this.#aboutStatements.push({ place, findings: [problem("RENAMED", message)] });
  }
}

function idOf({ namespace, name }: Pick<Place, "namespace" | "name">): string {
  return `${namespace}/${name}`;
}

function awaited(place: Place, message: string): Item {
  return { place, isAwaited: true, findings: [leftOut("certificate", note("IN_CLUSTER", message))] };
}
