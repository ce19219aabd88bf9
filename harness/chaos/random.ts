import { seededRandom } from "../../protocol/seeded-random.ts";

export class ChaosRandom {
  private readonly next: () => number;

  constructor(seed: number) {
    this.next = seededRandom(seed, "chaos");
  }

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  /** A whole number from `least` to `most`. */
  between(least: number, most: number): number {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  /** Each power of ten from `least` to `most` is as likely as the next. */
  spread(least: number, most: number): number {
    return Math.round(least * (most / least) ** this.next());
  }

  /** The list must not be empty. */
  pick<const T>(choices: readonly T[]): T {
    return choices[this.between(0, choices.length - 1)] as T;
  }

  several<T>(least: number, most: number, make: (index: number) => T): T[] {
    return Array.from({ length: this.between(least, most) }, (_, index) => make(index));
  }
}
