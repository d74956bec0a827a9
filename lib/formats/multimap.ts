/** Lists of values, each under a key of one or more parts. */
export class Multimap<Value> {
  readonly #lists = new Map<string, Value[]>();

  add(key: readonly unknown[], value: Value): void {
    const id = JSON.stringify(key);
    const list = this.#lists.get(id);
    if (!list) this.#lists.set(id, [value]);
    else if (list.at(-1) !== value) list.push(value);
  }

  get(key: readonly unknown[]): readonly Value[] {
    return this.#lists.get(JSON.stringify(key)) ?? [];
  }
}
