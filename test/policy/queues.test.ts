import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { maxBlocklistedNodes, restartDelayMs, stragglerAfterMs } from "../../policy/failures.ts";
import { isShort, longRoomMillis, rankOf } from "../../policy/order.ts";
import { shareFilled, tasksWithinShare } from "../../policy/shares.ts";
import { chooseVictims } from "../../policy/victims.ts";
import { add, fitsBeside, NO_RESOURCES, subtract } from "../../protocol/resources.ts";
import { amount, CAPACITY, policyWith, SEEDED } from "./support.ts";

describe("order", () => {
  const job = (remainingTasks, minute) => ({
    remainingTasks,
    submittedAtMs: minute * 60_000,
    cpuMillis: 1000,
    estimateMs: 1000,
  });

  test("a job 1,000 times larger yields to new small ones for 50 minutes, and then to none", () => {
    const rank = (waiting) => rankOf(policyWith(), waiting);
    expect(rank(job(1, 49))).toBeLessThan(rank(job(1000, 0)));
    expect(rank(job(1, 50))).toBeGreaterThan(rank(job(1000, 0)));
  });

  test("fifo ignores size", () => {
    const rank = (waiting) => rankOf(policyWith({ order: "fifo" }), waiting);
    expect(rank(job(1000, 0))).toBeLessThan(rank(job(1, 0.001)));
  });

  test("a job with no estimate is not short", () => {
    expect([undefined, 90_000, 90_001].map((ms) => isShort(policyWith(), ms))).toEqual([false, true, false]);
  });

  test("the short reserve is rounded down to whole cores", () => {
    const policy = policyWith({ shortReserve: "2%" });
    expect(longRoomMillis(policy, 149_000, 10_000)).toBe(8_000);
    expect(longRoomMillis(policy, 49_000, 10_000)).toBeUndefined();
  });
});

describe("shares", () => {
  test("go by the resource of which a queue has most", () => {
    expect(shareFilled(amount(5, 20), amount(25, 25))).toBeCloseTo(0.8);
    expect(tasksWithinShare(amount(5, 20), amount(1, 2), 0.25, CAPACITY)).toBe(2);
    expect(tasksWithinShare(amount(30), amount(1), 0.25, CAPACITY)).toBe(0);
  });

  test("victims make enough room, keep their queues' floors, and none could be spared", () => {
    const size = fc.tuple(fc.integer({ min: 1, max: 30 }), fc.nat(30)).map((pair) => amount(...pair));
    const tenant = fc.record({ queue: fc.constantFrom("a", "b"), resources: size, tier: fc.nat(1), score: fc.nat(5) });
    const sumOf = (tenants) => tenants.reduce((sum, { resources }) => add(sum, resources), NO_RESOURCES);
    let contested = 0;
    const isSound = (tenants, wanted, spareOfA) => {
      const capacity = sumOf(tenants);
      const mayLose = (queue, { cpuMillis }) => queue === "b" || cpuMillis <= 1000 * spareOfA;
      const makesRoom = (some) => fitsBeside(wanted, subtract(capacity, sumOf(some)), capacity);
      const mayTake = (victim, chosen) =>
        mayLose(victim.queue, sumOf([victim, ...chosen].filter(({ queue }) => queue === victim.queue)));
      const victims = chooseVictims(tenants, makesRoom, mayTake);
      if (makesRoom(tenants.filter(({ queue }) => queue === "b"))) expect(victims).toBeDefined();
      if (!victims) return;
      contested++;
      expect(makesRoom(victims)).toBe(true);
      expect(mayLose("a", sumOf(victims.filter(({ queue }) => queue === "a")))).toBe(true);
      for (const victim of victims) expect(makesRoom(victims.filter((other) => other !== victim))).toBe(false);
    };
    fc.assert(fc.property(fc.array(tenant, { minLength: 2 }), size, fc.nat(40), isSound), SEEDED);
    expect(contested).toBeGreaterThan(100);
  });

  test("there is no victim where the task already fits", () => {
    expect(chooseVictims([{ tier: 0, score: 0 }], () => true)).toEqual([]);
  });
});

describe("defences", () => {
  test("of 100 tasks of 60 s, with 150 s called normal, one is copied after 150 s and once 90 are done", () => {
    expect(stragglerAfterMs({ count: 100, done: 90, meanMs: 60_000 }, 150_000)).toBe(150_000);
    expect(stragglerAfterMs({ count: 100, done: 89, meanMs: 60_000 }, 150_000)).toBeUndefined();
  });

  test("a task is not copied before twice the mean", () => {
    expect(stragglerAfterMs({ count: 100, done: 99, meanMs: 60_000 }, 1_000)).toBe(120_000);
  });

  test("a tenth of the nodes may be barred, or one of a few, but never the only one", () => {
    expect([1, 2, 19, 300].map(maxBlocklistedNodes)).toEqual([0, 1, 1, 30]);
  });

  test("a service's delay doubles up to a minute", () => {
    expect([1, 2, 6, 7, 5000].map(restartDelayMs)).toEqual([1_000, 2_000, 32_000, 60_000, 60_000]);
  });
});
