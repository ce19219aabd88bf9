// Queues of `[atMs, order, item]`, earliest first. The keys sit in arrays of their own, so that keeping the order
// touches no item: in a large simulation, most of those are not in the processor's cache.

const NEVER = Number.POSITIVE_INFINITY;
const FIRST_CAPACITY = 64;

export interface EventQueue<T> {
  /** The keys of the first item. With none, its time is infinite. */
  readonly firstAtMs: number;
  readonly firstOrder: number;
  add(atMs: number, order: number, item: T): void;
  takeFirst(): T;
}

function doubled(keys: Float64Array): Float64Array {
  const grown = new Float64Array(2 * keys.length);
  grown.set(keys);
  return grown;
}

/** For items that are added in the order in which they are due. */
export class Lane<T> implements EventQueue<T> {
  lastAtMs = 0;
  private keys: Float64Array = new Float64Array(2 * FIRST_CAPACITY);
  private readonly items: (T | undefined)[] = [];
  private first = 0;
  private end = 0;

  get firstAtMs(): number {
    return this.first < this.end ? (this.keys[2 * this.first] as number) : NEVER;
  }

  get firstOrder(): number {
    return this.keys[2 * this.first + 1] as number;
  }

  add(atMs: number, order: number, item: T): void {
    if (2 * this.end === this.keys.length) this.makeRoom();
    this.keys[2 * this.end] = atMs;
    this.keys[2 * this.end + 1] = order;
    this.items[this.end++] = item;
    this.lastAtMs = atMs;
  }

  takeFirst(): T {
    const item = this.items[this.first] as T;
    this.items[this.first++] = undefined;
    if (this.first === this.end) {
      this.first = 0;
      this.end = 0;
    }
    return item;
  }

  private makeRoom(): void {
    const { first, end } = this;
    if (2 * first < end) {
      this.keys = doubled(this.keys);
      return;
    }
    this.keys.copyWithin(0, 2 * first);
    this.items.splice(0, first);
    this.first = 0;
    this.end = end - first;
  }
}

/** A heap with four children to a parent, whose keys fill one line of the cache. */
export class Heap<T> implements EventQueue<T> {
  private keys: Float64Array = new Float64Array(2 * FIRST_CAPACITY);
  private items: T[] = [];

  get size(): number {
    return this.items.length;
  }

  get firstAtMs(): number {
    return this.items.length > 0 ? (this.keys[0] as number) : NEVER;
  }

  get firstOrder(): number {
    return this.keys[1] as number;
  }

  add(atMs: number, order: number, item: T): void {
    if (2 * this.items.length === this.keys.length) this.keys = doubled(this.keys);
    let hole = this.items.push(item) - 1;
    for (let parent = (hole - 1) >> 2; hole > 0 && !this.precedes(parent, atMs, order); parent = (hole - 1) >> 2) {
      this.move(parent, hole);
      hole = parent;
    }
    this.put(hole, atMs, order, item);
  }

  takeFirst(): T {
    const { keys, items } = this;
    const first = items[0] as T;
    const last = items.pop() as T;
    const size = items.length;
    if (size === 0) return first;
    const atMs = keys[2 * size] as number;
    const order = keys[2 * size + 1] as number;
    let hole = 0;
    for (let least = 1; least < size; least = 4 * hole + 1) {
      for (let child = least + 1, end = Math.min(size, least + 4); child < end; child++) {
        if (this.precedes(child, keys[2 * least] as number, keys[2 * least + 1] as number)) least = child;
      }
      if (!this.precedes(least, atMs, order)) break;
      this.move(least, hole);
      hole = least;
    }
    this.put(hole, atMs, order, last);
    return first;
  }

  keepOnly(isKept: (item: T, order: number) => boolean): void {
    const { keys, items } = this;
    this.items = [];
    // An entry never lands behind the place that it had, so the keys can be rewritten where they are.
    for (const [place, item] of items.entries()) {
      const order = keys[2 * place + 1] as number;
      if (isKept(item, order)) this.add(keys[2 * place] as number, order, item);
    }
  }

  private precedes(place: number, atMs: number, order: number): boolean {
    const ownAtMs = this.keys[2 * place] as number;
    return ownAtMs < atMs || (ownAtMs === atMs && (this.keys[2 * place + 1] as number) < order);
  }

  private move(from: number, to: number): void {
    this.put(to, this.keys[2 * from] as number, this.keys[2 * from + 1] as number, this.items[from] as T);
  }

  private put(place: number, atMs: number, order: number, item: T): void {
    this.keys[2 * place] = atMs;
    this.keys[2 * place + 1] = order;
    this.items[place] = item;
  }
}
