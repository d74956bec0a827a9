// Gathers the inputs, then judges them together: a webhook in one file is checked against a Secret in another.
import { about } from "../../errors";
import { readStream } from "../../formats/object-stream";
import type { PasswordOptions } from "../../keystore/reader";
import { STATE_FORMAT } from "../../store/state-format";
import { identify } from "../../x509/material";
import { decodeText } from "../../x509/text";
import type { Input } from "../terminal";
import { bundleItems, judgePins } from "./bundles";
import { type Calendar, judgeDates } from "./dates";
import { type Item, withFindings } from "./item";
import { type Holding, holdingsIn, judgeHoldings } from "./loose-files";
import { type Manifest, manifestsIn } from "./manifests";
import { dataItems } from "./secrets";
import { stateItems } from "./state";

const STATE_MARK = new RegExp(`"format"\\s*:\\s*"${STATE_FORMAT}"`);
const MANIFEST_MARK = /(^|[\s{,])["']?(apiVersion|kind)["']?[ \t]*:|^\s*\{[^]*"(tls|ca)\.crt"\s*:/;

export class Survey {
  readonly #holdings: Holding[] = [];
  readonly #manifests: Manifest[] = [];
  readonly #stateItems: Item[] = [];

  constructor(
    private readonly calendar: Calendar,
    private readonly passwords: PasswordOptions,
  ) {}

  add(input: Input): void {
    about(input.name, () => {
      const { encoding } = identify(input.bytes);
      const text = encoding === undefined || encoding === "pem" ? decodeText(input.bytes) : "";
      if (STATE_MARK.test(text) && text.trimStart().startsWith("{")) {
        for (const item of stateItems(input, this.calendar.now)) this.#stateItems.push(item);
        return;
      }
      // YAML indents a PEM block, so one at the margin means that `kind:` is only part of a name or a comment.
      const mayBeManifest = MANIFEST_MARK.test(text) && !/^-----BEGIN/m.test(text);
      const documents = mayBeManifest ? readStream(text).map(({ value }) => value) : [];
      for (const manifest of manifestsIn(documents, input.name)) this.#manifests.push(manifest);
      if (!mayBeManifest) this.#holdings.push(...holdingsIn(input, this.passwords));
    });
  }

  judge(): Item[] {
    const { now } = this.calendar;
    const fromData = this.#manifests.flatMap((manifest) => dataItems(manifest, this.passwords, now));
    const held = [...judgeHoldings(this.#holdings, now), ...judgePins(fromData, now), ...this.#stateItems];
    const items = [...held, ...bundleItems(this.#manifests, held, now)];
    return items.map((item) => (item.isDormant ? item : withFindings(item, judgeDates(item, this.calendar))));
  }
}
