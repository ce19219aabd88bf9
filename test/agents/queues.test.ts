import { describe, expect, test } from "vitest";
import { journey, messagesIn, play, SERVICE, submit } from "./support.ts";

const HALVES = [
  { name: "one", share: "50%" },
  { name: "two", share: "50%" },
];
const namesByStart = (attempts) => [...new Set(attempts.map(({ job }) => job))];

describe("cells", () => {
  const cells = ["a", "b", "c"].map((name) => ({ name, nodes: [{ count: 2, cpu: 2, labels: { site: name } }] }));

  test.each(["match", "negotiate"])("by %s, an array uses them all and a constraint picks one", async (placement) => {
    const steps = [
      submit("1s", "any", { count: 6, duration: "5s" }),
      submit("10s", "picky", { count: 6, duration: "5s", constraints: ["site = b"] }),
    ];
    const { stays } = await play({ cells, globalMasters: 2, policy: { placement }, steps });
    const cellsOf = (job) => [...new Set(stays(job).map(({ node }) => node[0]))].sort();
    expect([cellsOf("any"), cellsOf("picky")]).toEqual([["a", "b", "c"], ["b"]]);
  });

  test("an array's launches travel in one batch to each", async () => {
    const { messages } = await play({ cells, steps: [submit("1s", "x", { count: 12, duration: "5s" })] });
    expect(messages.LaunchRequest).toBe(3);
  });

  test("after the first, an update carries only the nodes that changed", async () => {
    const scenario = { nodes: [{ count: 50 }], steps: [submit("1s", "x", { duration: "5s" })] };
    const updates = messagesIn((await play(scenario, { trace: true })).trace, "CellUpdate").filter(
      ({ time }) => time > 1,
    );
    expect(Math.max(...updates.map(({ body }) => body.nodes.length))).toBe(1);
  });

  test("a master borrows from another's partition only when its own is full, and inherits it when that one dies", async () => {
    const borrowed = async (count, ...faults) => {
      const steps = [...faults, submit("20s", "x", { count, duration: "5s" })];
      return (await play({ nodes: [{ count: 4 }], globalMasters: 2, steps })).placement.repartitions;
    };
    expect([await borrowed(2), await borrowed(4), await borrowed(4, { at: "1s", kill: "global-2" })]).toEqual([
      0, 2, 0,
    ]);
  });
});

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

describe("the short reserve", () => {
  const reserved = { nodes: [{ cpu: 4 }], policy: { shortReserve: "25%" } };

  test("lets a short job start at once in a cell full of long ones", async () => {
    const steps = [
      submit(0, "long", { count: 8, duration: "50s" }),
      submit("10s", "short", { duration: "1s", estimate: "1s" }),
    ];
    const { stays } = await play({ ...reserved, steps });
    expect(stays("long").filter(({ started }) => started < 50)).toHaveLength(3);
    expect(stays("short")[0].started).toBeCloseTo(10, 1);
  });

  test("does not keep out a job that needs the whole cell", async () => {
    const steps = [submit(0, "whole", { duration: "1s", resources: { cpu: 4 } })];
    expect((await play({ ...reserved, steps, until: "3m" })).tasks.succeeded).toBe(1);
  });
});

describe("shares", () => {
  const hog = (job = {}) => submit(0, "hog", { queue: "one", count: 16, duration: "10m", ...job });
  const contest = (steps, scenario = {}) =>
    play({ nodes: [{ count: 2, cpu: 4 }], globalMasters: 2, queues: HALVES, until: "2m", steps, ...scenario });

  test.each([
    [1, 1],
    [100, 4],
  ])("a queue that wants %i cores preempts %i tasks, within seconds", async (count, victims) => {
    const run = await contest([hog(), submit("10s", "claim", { queue: "two", count, duration: "10m" })]);
    expect([run.placement.preemptions, run.jobs.claim.running, run.jobs.hog.failed]).toEqual([victims, victims, 0]);
    expect(run.stays("claim").at(-1).started).toBeLessThan(13);
  });

  test("nobody is preempted while there is room", async () => {
    const run = await contest([hog({ count: 6 }), submit("10s", "claim", { queue: "two", count: 2, duration: "10m" })]);
    expect([run.placement.preemptions, run.tasks.running]).toEqual([0, 8]);
  });

  test.each([{ preemptible: false }, { onDisconnect: "wait" }, { priority: "production" }])(
    "a task with %j is not preempted for a batch task",
    async (job) => {
      const run = await contest([hog(job), submit("10s", "claim", { queue: "two", duration: "1s" })]);
      expect([run.placement.preemptions, run.jobs.claim.pending]).toEqual([0, 1]);
      expect(run.messages.PreemptionRequest).toBeLessThan(20);
    },
  );

  test("a queue with no share preempts nobody", async () => {
    const run = await contest([hog(), submit("10s", "claim", { duration: "1s" })]);
    expect([run.placement.preemptions, run.jobs.claim.pending]).toEqual([0, 1]);
  });

  test("memory makes a share as CPU does", async () => {
    const resources = { cpu: 0.1, memory: "1Gi" };
    const steps = [hog({ resources }), submit("10s", "claim", { queue: "two", count: 16, duration: "10m", resources })];
    const run = await contest(steps, { nodes: [{ cpu: 8, memory: "8Gi" }] });
    expect([run.jobs.hog.running, run.jobs.claim.running]).toEqual([4, 4]);
  });

  test.each([
    [1, 1],
    [2, 1],
    [2, 2],
  ])(
    "a queue whose tasks all end at once gets its room back with no preemption (%i masters, %i cells)",
    async (globalMasters, copies) => {
      const steps = [
        submit("1s", "waves", { queue: "two", count: 8, duration: "20s" }),
        submit("2s", "hog", { queue: "one", count: 100, duration: "10m" }),
        submit("3s", "waves", { queue: "two", count: 100, duration: "20s" }),
      ];
      const cells = [{ name: "c", copies, nodes: [{ count: 4 / copies, cpu: 4 }] }];
      const run = await contest(steps, { cells, globalMasters });
      expect(run.placement.preemptions).toBe(0);
      expect(run.stays("waves")).toHaveLength(6 * 8);
    },
  );

  test.each([1, 2])(
    "preemption stops once the shares are met, whatever the priorities (%i masters)",
    async (globalMasters) => {
      const claim = submit("10s", "claim", { queue: "two", priority: "best-effort", count: 100, duration: "7s" });
      expect((await contest([hog(), claim], { globalMasters })).placement.preemptions).toBe(4);
    },
  );

  test("a wide task gets the room that its victims leave, before they can take it again", async () => {
    const run = await contest([hog(), submit("10s", "wide", { queue: "two", duration: "30s", resources: { cpu: 4 } })]);
    expect([run.placement.preemptions, run.jobs.wide.succeeded, run.jobs.hog.running]).toEqual([4, 1, 8]);
  });

  test("room that was made for a job is free again when the job is cancelled", async () => {
    for (let ms = 10_990; ms <= 11_020; ms += 3) {
      const wide = submit("10s", "wide", { queue: "two", duration: "1h", resources: { cpu: 4 } });
      const run = await contest([hog(), wide, { at: `${ms}ms`, cancel: "wide" }], { until: "15s" });
      expect(run.jobs.hog.running).toBe(8);
    }
  });
});

describe("a large task under an endless stream of small ones", () => {
  const large = (job = {}) =>
    submit("30s", "large", { duration: "10s", estimate: "1h", resources: { cpu: 4 }, ...job });
  /** Their ends are staggered, so that no node is ever empty by chance. */
  const stream = (job = {}, seconds = 20) =>
    [0, 1, 2, 3, 4, 5, 6, 7].flatMap((turn) => [
      submit(`${turn}s`, "small", { duration: `${(seconds * (turn + 4)) / 8}s`, ...job }),
      submit("9s", "small", { count: 200, duration: `${seconds}s`, estimate: "1s", ...job }),
    ]);
  const startOf = async (steps, scenario = {}) =>
    (await play({ nodes: [{ count: 2, cpu: 4 }], until: "4m", steps, ...scenario })).stays("large")[0]?.started;

  test("gets room held when the stream is another master's", async () => {
    const scenario = { globalMasters: 2, queues: [{ name: "one" }, { name: "two" }] };
    expect(await startOf([...stream({ queue: "one" }), large({ queue: "two" })], scenario)).toBeLessThan(130);
  });

  test("gets room held when the stream has a higher priority", async () => {
    expect(await startOf([...stream({ priority: "production" }), large()])).toBeLessThan(130);
  });

  test("gets room held when its share is due but nothing may be preempted", async () => {
    const steps = [...stream({ queue: "one", preemptible: false, priority: "production" }), large({ queue: "two" })];
    expect(await startOf(steps, { queues: HALVES })).toBeLessThan(130);
  });

  test("gets room held again after the cell's master is replaced", async () => {
    const steps = [...stream(), large(), { at: "93s", restart: "a-master-1" }];
    expect(await startOf(steps)).toBeLessThan(200);
  });

  test("gets another node held when the first is drained", async () => {
    const steps = [...stream({ migration: "never" }), large(), { at: "93s", drain: "a-node-1" }];
    const { trace, stays } = await play({ nodes: [{ count: 2, cpu: 4 }], until: "4m", steps }, { trace: true });
    expect(messagesIn(trace, "HoldRequest")[0].body.node).toBe("a-node-1");
    expect(journey(stays("large"))).toEqual(["a-node-2 succeeded"]);
  });

  test("keeps its held node from rebalancing, which would fill it again", async () => {
    const workload = [{ format: "generate", every: "15s", duration: { uniform: ["5m", "15m"] } }];
    const scenario = { nodes: [{ count: 4, cpu: 8 }], until: "45m", timing: { heartbeat: "30s" }, workload };
    const steps = [submit("20m", "large", { duration: "1m", estimate: "1m", resources: { cpu: 8 } })];
    expect(await startOf(steps, scenario)).toBeLessThan(40 * 60);
  });

  test("holds nothing where services leave it no room", async () => {
    const steps = [
      submit(0, "web", { ...SERVICE, count: 2 }),
      large(),
      submit("3m", "late", { count: 6, duration: "1s" }),
    ];
    const run = await play({ nodes: [{ count: 2, cpu: 4 }], until: "182s", steps });
    expect([run.messages.HoldRequest ?? 0, run.jobs.late.succeeded]).toEqual([0, 6]);
    expect(journey(run.stays("large"))).toEqual([]);
  });
});
