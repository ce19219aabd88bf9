import { expect, test } from "vitest";
import { simulate } from "../support/simulate.ts";

const cluster = { cells: [{ name: "a", nodes: [{ count: 10, cpu: 4 }] }] };
const singles = (count, job) =>
  Array.from({ length: count }, () => ({ at: "10s", submit: { duration: "1h", ...job } }));

test("a burst of one-task production jobs displaces other work within seconds, and no more than it needs", async () => {
  const filler = { at: "0s", submit: { count: 40, duration: "1h", priority: "best-effort" } };
  const steps = [filler, ...singles(30, { priority: "production" })];
  const { summary } = await simulate({ until: "15s", cluster, steps });
  expect(summary.placement.preemptions).toBe(30);
  expect(summary.tasks).toMatchObject({ running: 40, pending: 30 });
});

test("a queue of one-task jobs takes its share within seconds, and not a task more", async () => {
  const queues = [
    { name: "early", share: "50%" },
    { name: "late", share: "50%" },
  ];
  const steps = [
    { at: "0s", submit: { queue: "early", count: 40, duration: "1h" } },
    ...singles(40, { queue: "late" }),
  ];
  for (const until of ["15s", "10m"]) {
    const { summary } = await simulate({ until, cluster, queues, steps }, { trace: false });
    expect(summary.placement.preemptions).toBe(20);
  }
});
