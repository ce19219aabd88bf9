import { describe, expect, test } from "vitest";
import { apportion, GroupQueue } from "../../policy/research/pigeon.ts";
import { needing, nodeView, randomOf, range, shareOf, sum } from "../agents/research/support.ts";

describe("Pigeon", () => {
  const worker = (name, isReserved = false, view = nodeView(name)) => ({ view, isReserved });
  const tasks = (name, short, count = 1, needs = needing(1)) => ({ name, short, count, needs });

  function started(queue, workers) {
    const starts = [];
    queue.dispatch(workers, ({ name }, { view }) => starts.push(`${name}@${view.name}`));
    return starts;
  }

  /** When each of the tasks, given in order of arrival, starts in one group. */
  function startTimes(workerCount, arrivals) {
    const queue = new GroupQueue(20);
    const idle = range(workerCount).map((name) => worker(name));
    const [running, starts] = [[], []];
    for (let next = 0; starts.length < arrivals.length; ) {
      const isArrival =
        (arrivals[next]?.at ?? Number.POSITIVE_INFINITY) < (running[0]?.end ?? Number.POSITIVE_INFINITY);
      const now = isArrival ? arrivals[next].at : running[0].end;
      if (isArrival) queue.push({ ...tasks("", true), ...arrivals[next++] });
      else idle.push(running.shift().taker);
      queue.dispatch(idle.slice(-1), ({ length }) => {
        const end = now + length;
        running.splice(running.findLastIndex((other) => other.end <= end) + 1, 0, { end, taker: idle.pop() });
        starts.push(now);
      });
    }
    return starts;
  }

  test.each([
    [100, 0.8, 0.980354, 0.0982, 0.01],
    [50, 0.9, 0.636136, 7.2773, 0.06],
    [100, 0.9, 0.78306, 2.1694, 0.06],
    [200, 0.9, 0.905529, 0.4724, 0.06],
  ])("a group of %d at load %d queues as Erlang's formula says", (size, load, atOnce, meanWaitMs, tolerance) => {
    const random = randomOf("erlang");
    const exponential = (mean) => -mean * Math.log(1 - random());
    let clock = 0;
    const arrivals = range(60_000).map(() => {
      clock += exponential(100 / (size * load));
      return { at: clock, length: exponential(100) };
    });
    const waits = startTimes(size, arrivals).map((start, index) => start - arrivals[index].at);
    expect(Math.abs(waits.filter((wait) => wait === 0).length / waits.length - atOnce)).toBeLessThan(tolerance);
    expect(Math.abs(sum(waits) / waits.length / meanWaitMs - 1)).toBeLessThan(0.5);
  });

  test("the paper's three jobs end at 20, 4 and 12 in two groups, and at 20, 12 and 13 in one", () => {
    const ends = (size, lengths) =>
      startTimes(
        size,
        lengths.map((length) => ({ at: 0, length })),
      ).map((at, index) => at + lengths[index]);
    const [left, right, whole] = [
      ends(2, [20, 1, 1, 2]),
      ends(2, [10, 10, 10, 2]),
      ends(4, [20, 1, 1, 10, 10, 10, 2, 2]),
    ];
    expect([Math.max(...left.slice(0, 3), ...right.slice(0, 3)), left[3], right[3]]).toEqual([20, 4, 12]);
    expect([Math.max(...whole.slice(0, 6)), whole[6], whole[7]]).toEqual([20, 12, 13]);
  });

  test("5,900 tasks over 30 groups give 20 groups 197 and 10 groups 196", () => {
    const shares = apportion(5_900, Array(30).fill(100), randomOf("split"));
    expect([197, 196].map((count) => shares.filter((share) => share === count).length)).toEqual([20, 10]);
  });

  test("single tasks go to unequal groups in proportion, and never to one that cannot run them", () => {
    const random = randomOf("unequal");
    const draws = range(4_000).map(() => apportion(1, [0, 1, 3, 0], random).indexOf(1));
    expect(new Set(draws)).toEqual(new Set([1, 2]));
    expect(shareOf(4_000, (index) => draws[index] === 2)).toBeCloseTo(0.75, 1);
  });

  test("short tasks take shared workers before reserved ones, and long tasks never take those", () => {
    const queue = new GroupQueue(20);
    queue.push(tasks("long", false, 5));
    queue.push(tasks("short", true, 2));
    expect(started(queue, [worker("r1", true), worker("r2", true), worker("s")])).toEqual(["short@s", "short@r1"]);
  });

  test("while long tasks wait, one start in 20 on shared workers is theirs", () => {
    const queue = new GroupQueue(20);
    queue.push(tasks("long", false, 5));
    queue.push(tasks("short", true, 100));
    const starts = range(60).flatMap(() => started(queue, [worker("s")]));
    expect(range(60).filter((index) => starts[index] === "long@s")).toEqual([19, 39, 59]);
  });

  test("a task that fits nowhere yet keeps one node, and lets smaller ones have the others", () => {
    const queue = new GroupQueue(20);
    queue.push(tasks("large", true, 1, needing(4)));
    queue.push(tasks("small", true, 9));
    const workers = [
      worker("fuller", false, nodeView("fuller", 4, 3)),
      worker("emptier", false, nodeView("emptier", 4, 1)),
    ];
    expect(started(queue, workers)).toEqual(["small@fuller"]);
  });
});
