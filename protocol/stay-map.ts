import { type StayId, stayKey } from "./stay.ts";

const MAX_LISTED = 32;
const NONE: readonly never[] = [];

function isSameStay(left: StayId, right: StayId): boolean {
  return (
    left === right ||
    (left.index === right.index && left.job === right.job && left.attempt === right.attempt && left.move === right.move)
  );
}

/**
 * Things by their stay, in the order of their first entry. Most nodes have a few stays, and a short list finds one
 * sooner than its key can be built, in a tenth of the memory.
 */
export class StayMap<T> {
  /** Never changed in place, so that it can be handed out. */
  private few: readonly T[] = NONE;
  private many: Map<string, T> | undefined;

  constructor(private readonly stayOf: (item: T) => StayId) {}

  get size(): number {
    return this.many?.size ?? this.few.length;
  }

  /** As they are now: later changes do not show. */
  values(): readonly T[] {
    return this.many ? [...this.many.values()] : this.few;
  }

  [Symbol.iterator](): Iterator<T> {
    return this.values()[Symbol.iterator]();
  }

  get(stay: StayId): T | undefined {
    if (this.many) return this.many.get(stayKey(stay));
    const place = this.placeOf(stay);
    return place < 0 ? undefined : this.few[place];
  }

  has(stay: StayId): boolean {
    return this.get(stay) !== undefined;
  }

  set(item: T): void {
    const { few, stayOf } = this;
    if (few.length === MAX_LISTED) {
      this.many = new Map(few.map((each) => [stayKey(stayOf(each)), each]));
      this.few = NONE;
    }
    if (this.many) this.many.set(stayKey(stayOf(item)), item);
    else if (few.length === 0) this.few = [item];
    else {
      const place = this.placeOf(stayOf(item));
      this.few = place < 0 ? few.toSpliced(few.length, 0, item) : few.with(place, item);
    }
  }

  delete(stay: StayId): void {
    if (this.many) {
      this.many.delete(stayKey(stay));
      if (this.many.size === 0) this.many = undefined;
      return;
    }
    const place = this.placeOf(stay);
    if (place >= 0) this.few = this.few.length === 1 ? NONE : this.few.toSpliced(place, 1);
  }

  clear(): void {
    this.few = NONE;
    this.many = undefined;
  }

  private placeOf(stay: StayId): number {
    const { few, stayOf } = this;
    let place = few.length - 1;
    while (place >= 0 && !isSameStay(stayOf(few[place] as T), stay)) place--;
    return place;
  }
}
