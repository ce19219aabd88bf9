import { describe, expect, test } from "vitest";
import { play, submit } from "../support.ts";

const namesByStart = (attempts) => [...new Set(attempts.map(({ job }) => job))];

describe("order", () => {
  const behindBlocker = async (scenario, ...jobs) => {
    const steps = [
      submit(0, "blocker", { duration: "20s" }),
      ...jobs.map((job, index) => submit(`${index + 1}s`, ...job)),
    ];
    return namesByStart((await play({ nodes: [{ cpu: 1 }], ...scenario, steps })).attempts).slice(1);
  };
  const bySize = [
    ["large", { count: 4, duration: "1s", estimate: "1s" }],
    ["small", { duration: "1s", estimate: "1s" }],
  ];

  test("is smallest first, or with fifo by arrival", async () => {
    expect(await behindBlocker({}, ...bySize)).toEqual(["small", "large"]);
    expect(await behindBlocker({ policy: { order: "fifo" } }, ...bySize)).toEqual(["large", "small"]);
  });

  test.each([1, 3])("is by priority first, across the queues of %i master(s)", async (globalMasters) => {
    const priorities = ["best-effort", "batch", "production"];
    const jobs = priorities.map((priority) => [priority, { priority, queue: priority, duration: "1s" }]);
    const queues = priorities.map((name) => ({ name }));
    expect(await behindBlocker({ globalMasters, queues }, ...jobs)).toEqual(priorities.toReversed());
  });

  test("lets a small job pass one that does not fit", async () => {
    const steps = [
      submit(0, "first", { duration: "20s" }),
      submit("1s", "wide", { duration: "1s", resources: { cpu: 2 } }),
      submit("2s", "narrow", { duration: "1s" }),
    ];
    const { attempts } = await play({ nodes: [{ cpu: 2 }], policy: { order: "fifo" }, steps });
    expect(namesByStart(attempts)).toEqual(["first", "narrow", "wide"]);
  });
});
