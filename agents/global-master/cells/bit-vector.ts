/** One bit per node of a cell, by slot. */
export class BitVector {
  words = new Int32Array(1);

  set(slot: number, isSet: boolean): void {
    const word = slot >> 5;
    if (word >= this.words.length) {
      const grown = new Int32Array(2 * word);
      grown.set(this.words);
      this.words = grown;
    }
    const bits = this.words[word] ?? 0;
    this.words[word] = isSet ? bits | (1 << slot) : bits & ~(1 << slot);
  }
}

/**
 * Visits the slots that are set in every vector, going round from `firstSlot`, until `visit` returns true.
 * Gives the slot at which it stopped.
 */
export function scanAll(
  vectors: readonly [BitVector, ...BitVector[]],
  firstSlot: number,
  visit: (slot: number) => boolean,
): number | undefined {
  const wordCount = vectors[0].words.length;
  const fromFirst = -1 << firstSlot;
  for (let step = 0; step <= wordCount; step++) {
    const word = ((firstSlot >> 5) + step) % wordCount;
    let bits = step === 0 ? fromFirst : step === wordCount ? ~fromFirst : -1;
    for (let index = 0; index < vectors.length && bits !== 0; index++) bits &= vectors[index]?.words[word] ?? 0;
    for (; bits !== 0; bits &= bits - 1) {
      const slot = 32 * word + 31 - Math.clz32(bits & -bits);
      if (visit(slot)) return slot;
    }
  }
  return undefined;
}
