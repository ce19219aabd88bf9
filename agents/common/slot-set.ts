/** A set of one cell's nodes, in the order of their entry. It is filled and emptied too often for a `Set`. */
export class SlotSet<T extends { readonly slot: number }> {
  private members: T[] = [];
  /** By slot: the member's place, counted from 1. */
  private places = new Int32Array(0);

  get size(): number {
    return this.members.length;
  }

  /** A node that has taken over a member's slot replaces it. */
  add(node: T): void {
    const { slot } = node;
    if (slot >= this.places.length) {
      const grown = new Int32Array(2 * slot + 2);
      grown.set(this.places);
      this.places = grown;
    }
    const place = this.places[slot] ?? 0;
    if (place > 0) this.members[place - 1] = node;
    else this.places[slot] = this.members.push(node);
  }

  takeAll(): T[] {
    const { members, places } = this;
    this.members = [];
    for (const { slot } of members) places[slot] = 0;
    return members;
  }
}
