import { describe, expect, test } from "vitest";
import { idleRoomOf, isInTheWay } from "../../policy/opportunistic.ts";
import { amount, fits, nodeAt } from "./support.ts";

describe("opportunistic work", () => {
  const booked = (used, others = {}) => nodeAt(10, 10, { capacity: amount(10, 10), used, ...others });

  test("gets at most 40% of a node that is fully requested, and only while use stays under 80%", () => {
    expect(idleRoomOf(booked(amount(0, 0)))).toEqual(amount(4, 4));
    expect(idleRoomOf(booked(amount(7, 5)))).toEqual(amount(1, 3));
    expect(idleRoomOf(booked(amount(1, 1), { opportunistic: amount(4, 3) }))).toEqual(amount(0, 1));
  });

  test("gets one of two cores", () => {
    expect(idleRoomOf(nodeAt(2, 0, { capacity: amount(2), used: amount(0) }))).toEqual(amount(1));
  });

  test("gives way above 90% of use", () => {
    const isEvictedAt = (cores) =>
      isInTheWay(booked(amount(cores), { opportunistic: amount(1) }), amount(1), amount(1));
    expect([9, 9.1].map(isEvictedAt)).toEqual([false, true]);
  });

  test("heeds memory that is used although nobody asked for it", () => {
    const node = nodeAt(1, 0, { used: amount(1, 95), opportunistic: amount(1) });
    expect(fits(node, { opportunistic: true })).toBe(false);
    expect(isInTheWay(node, amount(1), amount(1, 5))).toBe(true);
  });
});
