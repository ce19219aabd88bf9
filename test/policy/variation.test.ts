import { expect, test } from "vitest";
import {
  meanUseOf,
  stdDevOf,
  type UseHistory,
  type Varying,
  variationOf,
  withUse,
  withVariation,
} from "../../policy/variation.ts";

const MINUTE_MS = 60_000;
const GIB = 2 ** 30;

/** A task whose CPU took each value for so many minutes. */
function taskAfter(steps: readonly (readonly [cpuMillis: number, minutes: number])[]): Varying {
  let history: UseHistory | undefined;
  let atMs = 0;
  for (const [cpuMillis, minutes] of steps) {
    history = withUse(history, { cpuMillis, memoryBytes: GIB }, atMs);
    atMs += minutes * MINUTE_MS;
  }
  const last = history as UseHistory;
  return { used: last.use, variation: variationOf(withUse(last, last.use, atMs)) };
}

const swinging = (highMinutes: number, lowMinutes: number): Varying =>
  taskAfter(Array.from({ length: 200 }, (_, step) => (step % 2 ? [0, lowMinutes] : [1000, highMinutes])));

test("steady use has no variation, however often it is measured", () => {
  expect(
    taskAfter([
      [700, 1],
      [700, 30],
      [700, 2],
    ]).variation,
  ).toBeUndefined();
});

test("each value counts for as long as it held", () => {
  const task = swinging(1, 4);
  expect(meanUseOf(task).cpuMillis / 1000).toBeCloseTo(0.2, 1);
  expect(stdDevOf(task).cpuMillis / 1000).toBeCloseTo(0.4, 1);
  expect([meanUseOf(task).memoryBytes, stdDevOf(task).memoryBytes]).toEqual([GIB, 0]);
});

test("the past fades", () => {
  expect(
    taskAfter([
      [1000, 60],
      [100, 48 * 60],
    ]).variation,
  ).toBeUndefined();
});

test("variances add up over tasks, and leave nothing behind", () => {
  const task = swinging(1, 1);
  const { variation } = task;
  const four = [1, 2, 3].reduce((sum) => withVariation(sum, variation, 1), variation);
  expect(stdDevOf({ ...task, variation: four }).cpuMillis).toBeCloseTo(2 * stdDevOf(task).cpuMillis);
  expect([1, 2, 3, 4].reduce((sum) => withVariation(sum, variation, -1), four)).toBeUndefined();
});
