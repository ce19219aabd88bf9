import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { BitVector, scanAll } from "../../../agents/global-master/cells/bit-vector.ts";
import { SEEDED } from "../../policy/support.ts";

describe("bit vectors", () => {
  const slots = fc.uniqueArray(fc.nat(130), { maxLength: 120, size: "max" });
  const vectorOf = (set) => {
    const vector = new BitVector();
    for (const slot of [31, 32]) vector.set(slot, true);
    for (const slot of [31, 32]) vector.set(slot, false);
    for (const slot of set) vector.set(slot, true);
    return vector;
  };

  test("visit each slot that all of them have once, going round from the first", () => {
    const agrees = (sets, first) => {
      const vectors = sets.map(vectorOf);
      // As in a cell, whose first vector has heard of every node.
      vectors[0].set(131, false);
      const visited = [];
      expect(scanAll(vectors, first, (slot) => void visited.push(slot))).toBeUndefined();
      const round = Array.from({ length: 131 }, (_, step) => (first + step) % 131);
      expect(visited).toEqual(round.filter((slot) => sets.every((set) => set.includes(slot))));
    };
    fc.assert(fc.property(fc.array(slots, { minLength: 1, maxLength: 3 }), fc.nat(130), agrees), SEEDED);
  });

  test("say where the visit stopped", () => {
    expect(scanAll([vectorOf([3, 40, 70])], 41, (slot) => slot < 50)).toBe(3);
  });
});
