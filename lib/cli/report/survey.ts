// Gathers the inputs, then judges them together: a webhook in one file is checked against a Secret in another.
import { about } from "../../errors";
import { readStream } from "../../formats/object-stream";
import type { PasswordOptions } from "../../keystore/reader";
import { STATE_FORMAT } from "../../store/state-format";
import { identify } from "../../x509/material";
import { decodeManifest } from "../../x509/text";
import type { Input } from "../terminal";
import { Awaited } from "./awaited";
import { callerItems } from "./callers";
import { type Calendar, judgeDates } from "./dates";
import { Scanner } from "./embedded";
import { judgeUsable } from "./fit";
import { type Holding, holdingsIn, onlyFinding } from "./holdings";
import { type Item, leftOut, note, warning, withFindings } from "./item";
import { judgeHoldings } from "./loose-files";
import { type Context, type Manifest, manifestsIn, orUnreadable } from "./manifests";
import { otherFieldItems } from "./other-fields";
import { judgePins } from "./pins";
import { dataItems } from "./secrets";
import { stateItems } from "./state";

const STATE_MARK = new RegExp(`"format"\\s*:\\s*"${STATE_FORMAT}"`);
const KIND_LINE = /^[ -]*(apiVersion|kind|metadata|clusters|users):( +["']?[\w./]+["']?)? *$/m;
const MANIFEST_MARK = /(^|[\s{,])["']?(apiVersion|kind)["']?[ \t]*:|^\s*[{[][^]*"((tls|ca)\.crt|metadata)"\s*:/;
const READ_BLOCK = /-----BEGIN\s+((X509 |TRUSTED )?CERTIFICATE|[A-Z ]*PRIVATE KEY|PKCS7|PKCS #7 SIGNED DATA|CMS)-----/g;

export class Survey {
  readonly #holdings: Holding[] = [];
  readonly #manifests: Manifest[] = [];
  readonly #stateItems: Item[] = [];
  readonly #sources = new Set<string>();
  readonly #context: Context;

  constructor(
    private readonly calendar: Calendar,
    passwords: PasswordOptions,
  ) {
    this.#context = { now: calendar.now, passwords, scanner: new Scanner() };
  }

  add(input: Input): void {
    const source = input.name;
    about(source, () => {
      const { encoding, bytes } = identify(input.bytes);
      const text = encoding === undefined || encoding === "pem" ? decodeManifest(bytes) : "";
      if (STATE_MARK.test(text) && text.trimStart().startsWith("{")) {
        for (const item of stateItems(input, this.calendar.now)) this.#stateItems.push(item);
      } else if (isManifest(text)) {
        const manifests = readStream(text).flatMap(({ value }) => manifestsIn(value, source));
        for (const manifest of manifests) this.#manifests.push(manifest);
      } else {
        this.#holdings.push(
          ...holdingsIn(input.bytes, { source }, this.#context.passwords),
          ...this.#leftIn(text, source),
        );
      }
    });
    this.#sources.add(source);
  }

  judge(): Item[] {
    const { now } = this.calendar;
    const fromObjects = this.#manifests.flatMap((manifest) =>
      orUnreadable(manifest.place, () => [
        ...dataItems(manifest, this.#context),
        ...otherFieldItems(manifest, this.#context),
      ]),
    );
    const awaited = new Awaited(this.#manifests);
    const held = [
      ...judgeHoldings(this.#holdings, now),
      ...awaited.addTo(judgePins(fromObjects, now)),
      ...this.#stateItems,
    ];
    const items = [...held, ...callerItems(this.#manifests, held, awaited, now)].map((item) => {
      if (item.isDormant) return item;
      return withFindings(item, [
        ...(item.certificate ? judgeUsable(item.certificate) : []),
        ...judgeDates(item, this.calendar),
      ]);
    });
    const fruitful = new Set(items.map(({ place }) => place.source));
    const findings = [note("NOTHING_FOUND", "It holds no certificate, key or bundle.")];
    const others = [...this.#sources].filter((source) => !fruitful.has(source));
    return [...items, ...others.map((source) => ({ place: { source }, findings }))];
  }

  /** Of a PEM file, only the blocks are read. */
  #leftIn(text: string, source: string): Holding[] {
    const [before = "", ...blocks] = text.replace(READ_BLOCK, "\0").split("\0");
    const rest = [before, ...blocks.map((block) => block.slice(block.indexOf("-----END")))].join("\n");
    if (this.#context.scanner.scan(Buffer.from(rest.replace(/^[ \t]*#.*/gm, ""))).length === 0) return [];
    const message = "Beside its PEM it holds a certificate or key in another form. Put that in a file of its own.";
    return [onlyFinding({ source, part: "other text" }, leftOut("value", warning("UNCHECKED", message)))];
  }
}

/** YAML indents a PEM block, so beside one at the margin a `kind:` is mostly part of a name or a comment. */
function isManifest(text: string): boolean {
  return KIND_LINE.test(text) || (MANIFEST_MARK.test(text) && !/^-----BEGIN/m.test(text));
}
