import fc from "fast-check";
import { expect, test } from "vitest";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { Process, START_WALL_MS } from "../../simulator/process.ts";
import { Timeline } from "../../simulator/timeline.ts";

test("events run by time and then by order of scheduling, whichever of them are cancelled", () => {
  const plans = fc.array(fc.record({ delayMs: fc.nat(40), isCancelled: fc.boolean() }), {
    maxLength: 200,
    size: "max",
  });
  const property = fc.property(plans, (planned) => {
    const timeline = new Timeline();
    const ran = [];
    const events = planned.map(({ delayMs }, index) =>
      timeline.after(delayMs, () => ran.push([timeline.nowMs, index])),
    );
    for (const [index, { isCancelled }] of planned.entries()) if (isCancelled) events[index].cancel();
    timeline.advance(40);
    const kept = planned.flatMap(({ delayMs, isCancelled }, index) => (isCancelled ? [] : [[delayMs, index]]));
    expect(ran).toEqual(kept.sort(([left], [right]) => left - right));
  });
  fc.assert(property, { seed: 1 });
});

test("a timer that a timer sets runs within the same advance, at its own time", () => {
  const timeline = new Timeline();
  const times = [];
  const tick = () => timeline.after(100, () => times.push(timeline.nowMs) && tick());
  tick();
  timeline.advance(350);
  expect([times, timeline.nowMs]).toEqual([[100, 200, 300], 350]);
});

test("a deadline has passed when its timer fires, even months into a run", () => {
  const timeline = new Timeline();
  timeline.advance(8e9);
  const clock = new Process("a", timeline, 1_234_567);
  const lateness = [];
  for (const delayMs of [1e-4, 0.1, 1 / 3, 1000.7]) {
    const deadlineMs = clock.nowMs() + delayMs;
    clock.after(delayMs, () => lateness.push(clock.nowMs() - deadlineMs));
  }
  timeline.advance(2000);
  expect(lateness.map((ms) => ms >= 0 && ms < 0.001)).toEqual([true, true, true, true]);
});

test("a paused process gets its timers in order when the longest pause ends, but not those cancelled meanwhile", () => {
  const timeline = new Timeline();
  const process = new Process("a", timeline);
  const ran = [];
  process.after(10, () => ran.push(["first", timeline.nowMs]) && cancelSecond());
  const cancelSecond = process.after(20, () => ran.push(["second", timeline.nowMs]));
  process.after(30, () => ran.push(["third", timeline.nowMs]));
  process.pause(100);
  process.pause(50);
  timeline.advance(200);
  expect(ran).toEqual([
    ["first", 100],
    ["third", 100],
  ]);
});

test("a killed process runs nothing more, not even what waited in a pause", () => {
  const timeline = new Timeline();
  const process = new Process("a", timeline);
  const ran = [];
  for (const delayMs of [1, 10, 200]) process.after(delayMs, () => ran.push(delayMs));
  timeline.after(5, () => process.pause(100));
  timeline.after(50, () => process.kill());
  timeline.advance(300);
  expect(ran).toEqual([1]);
});

test("a clock jump moves the wall clock alone", () => {
  const process = new Process("a", new Timeline(), 5);
  process.wallErrorMs = -1000;
  expect([process.nowMs(), process.wallMs()]).toEqual([5, START_WALL_MS - 1000]);
});

test("thousands of events, near and far, each run once at the last time that they were given", () => {
  const timeline = new Timeline();
  const random = seededRandom(1, "timeline");
  const ran = [];
  const events = Array.from({ length: 1_500 }, (_, id) => ({ order: -1, run: () => ran.push([timeline.nowMs, id]) }));
  const due = new Map();
  for (let step = 0; step < 12_000; step++) {
    const id = Math.floor(random() * events.length);
    due.delete(id);
    due.set(id, timeline.schedule(events[id], Math.floor(10 ** (7 * random() - 1))));
  }
  timeline.advance(1e6);
  expect(ran).toEqual([...due].map(([id, atMs]) => [atMs, id]).sort(([left], [right]) => left - right));
});
