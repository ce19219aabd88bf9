import { describe, expect, test } from "vitest";
import { WITHOUT_FORECASTS } from "../../../bench/experiments/without-forecasts.ts";
import { formatChoice } from "../../../cli/output/offers.ts";
import { describeRecord } from "../../../client/trace/describe.ts";
import { simulate } from "../../support/simulate.ts";
import { messagesIn, play, Rig, SERVICE, submit } from "../support.ts";

const on = (node, cpu, job = {}) => ({
  duration: "1h",
  resources: { cpu },
  constraints: [`node = a-node-${node}`],
  ...job,
});
/** It shows the masters that such jobs come. */
const WHOLE_NODE = submit("1s", "whole", { duration: "1s", resources: { cpu: 8 } });

function place(before, job, { count = 3, policy, roles, ...keys } = {}) {
  const steps = [...before, submit("10m", "new", { duration: "1h", ...job })];
  const scenario = { nodes: [{ count, cpu: 8 }], policy: { rebalance: false, ...policy }, steps, until: "601s" };
  return play({ ...scenario, ...keys }, { trace: true, roles });
}

const nodesOf = (run) => run.stays("new").map(({ node }) => node);
const modeOf = ({ trace }) => messagesIn(trace, "LaunchRequest").at(-1).body.placement;

describe("where whole nodes are scarce", () => {
  const crowded = [WHOLE_NODE, submit("5s", "one", on(1, 5)), submit("5s", "two", on(2, 5))];

  test("a match takes the last empty node, and a negotiation leaves it", async () => {
    expect(nodesOf(await place(crowded, {}, { policy: { placement: "match" } }))).toEqual(["a-node-3"]);
    const run = await place(crowded, {});
    expect([modeOf(run), nodesOf(run)]).toEqual(["negotiate", [expect.stringMatching(/[12]$/)]]);
  });

  test("tasks that were matched to the last empty node together all leave it", async () => {
    expect(nodesOf(await place(crowded, { count: 4 }))).toEqual(Array(4).fill(expect.stringMatching(/[12]$/)));
  });

  test("a service's replicas still go to different nodes", async () => {
    expect(new Set(nodesOf(await place(crowded, { ...SERVICE, count: 3 }))).size).toBe(3);
  });

  test("a long task joins the tasks that outlast it, which only their node's offer tells", async () => {
    const steps = [
      WHOLE_NODE,
      submit("5s", "ending", on(1, 6, { estimate: "11m" })),
      submit("5s", "staying", on(2, 4, { estimate: "5h" })),
    ];
    const run = await place(steps, { estimate: "1h" }, { count: 2 });
    expect(nodesOf(run)).toEqual(["a-node-2"]);
    expect(nodesOf(await place(steps, { estimate: "1h" }, { count: 2, roles: WITHOUT_FORECASTS }))).toEqual([
      "a-node-1",
    ]);

    const told = run.trace.filter(({ time }) => time >= 600).map(describeRecord);
    expect(told).toContainEqual(expect.stringMatching(/2 cpu.* free; frees 6 cpu in 1m5s$/));
    expect(told).toContainEqual(expect.stringMatching(/attempt 1, as the task takes the least room there/));
  });

  test("auto leaves room for the requests of another global master", async () => {
    const queues = [{ name: "small" }, { name: "large" }];
    const steps = [
      submit("20s", "whole", { queue: "large", duration: "1s", resources: { cpu: 8 } }),
      ...[1, 2].map((node) => submit("30s", "old", on(node, 5, { queue: "large" }))),
    ];
    const run = await place(steps, { queue: "small" }, { globalMasters: 2, queues });
    expect(new Set(messagesIn(run.trace, "LaunchRequest").map(({ from }) => from)).size).toBe(2);
    expect(nodesOf(run)).toEqual([expect.stringMatching(/[12]$/)]);
  });

  test("auto leaves room during one large launch into an empty cell", async () => {
    const run = await place([WHOLE_NODE, submit("5s", "small", { duration: "1s" })], { count: 64 }, { count: 16 });
    const tasksOn = (node) => nodesOf(run).filter((each) => each === node).length;
    expect(Math.max(...nodesOf(run).map(tasksOn))).toBeGreaterThan(4);
  });

  test("a batch task does not wait for a dead broker", async () => {
    const run = await place([...crowded, { at: "9m", kill: "a-broker-1" }], {});
    expect(run.stays("new")).toMatchObject([{ node: expect.stringMatching(/[12]$/), started: expect.closeTo(600, 1) }]);
  });

  test("a batch task asks for no offers if only one node has room", async () => {
    const run = await place([WHOLE_NODE, submit("5s", "one", on(1, 8)), submit("5s", "two", on(2, 8))], {});
    expect([nodesOf(run), messagesIn(run.trace, "TaskMigrationRequest")]).toEqual([["a-node-3"], []]);
  });

  test.each([
    [6, "a-node-1"],
    [6.8, "a-node-2"],
  ])("beside a task that asks for 6 cores and uses %d, a task goes to %s", async (cpu, node) => {
    const steps = [WHOLE_NODE, submit("5s", "old", on(1, 6)), { at: "6s", use: { job: "old", cpu } }];
    expect(nodesOf(await place(steps, {}, { count: 2 }))).toEqual([node]);
  });

  test("auto still matches a short task", async () => {
    expect(modeOf(await place(crowded, { estimate: "10s" }))).toBe("match");
  });
});

test("auto matches in a cell that is mostly free, and in a full one whose tasks are alike", async () => {
  expect(modeOf(await place([WHOLE_NODE, submit("5s", "one", on(1, 5))], {}))).toBe("match");
  expect(modeOf(await place([submit("5s", "many", { duration: "1h", count: 22 })], {}))).toBe("match");
});

test.each([10, 20])("a job that comes %i ms before room is freed leaves it to one that waits", async (ms) => {
  const steps = [
    submit("5s", "staying", on(1, 1, { count: 6 })),
    submit("5s", "ending", on(2, 1, { count: 8, duration: "10s" })),
    submit("6s", "waiting", { duration: "1h", resources: { cpu: 8 } }),
  ];
  const keys = { nodes: [{ count: 2, cpu: 8 }], network: { delay: "5ms" }, policy: { placement: "negotiate" } };
  const [{ ended }] = (await play({ ...keys, steps, until: "16s" })).stays("ending");
  const late = submit(`${Math.round(1000 * ended) - ms}ms`, "new", { duration: "1h" });
  const run = await play({ ...keys, steps: [...steps, late], until: "16s" });
  expect([nodesOf(run), run.stays("waiting").length]).toEqual([["a-node-1"], 1]);
});

test("a task keeps off a node whose use swings, though it is the emptier just now", async () => {
  const swings = [1, 2, 3, 4].map((step) => ({ at: `${2 * step}m`, use: { job: "wild", cpu: step % 2 ? 7 : 1 } }));
  const steps = [submit("1s", "wild", on(1, 1)), submit("1s", "calm", on(2, 4)), ...swings];
  const placed = async (placement) =>
    nodesOf(await place(steps, {}, { count: 2, policy: { admission: "usage", placement } }));
  expect([await placed("match"), await placed("negotiate")]).toEqual([["a-node-1"], ["a-node-2"]]);
});

test("a job's master tells how its latest negotiation was decided", () => {
  const rig = new Rig();
  for (const name of ["one", "two"]) rig.addNode(name, { cores: 4 });
  rig.pass(30);
  rig.submit("batch", { duration: "1h", estimate: "10m", resources: { cpu: 3 }, constraints: ["node = one"] });
  rig.pass(60);
  rig.submit("web", SERVICE);
  rig.pass(1);
  expect(rig.status("batch").choice).toBeUndefined();
  expect(formatChoice(rig.status("web").choice)).toMatch(
    /^Task 0 was placed on two, as the task takes the least room .*\n\nOFFER.*\ntwo +25% .*\none +100% .* in 9m/,
  );
});

test("large jobs among small tasks wait a fraction as long as under matching", async () => {
  const waitOf = async (placement) => {
    const set = [`policy.placement=${placement}`, "until=1h", "expect="];
    const { summary } = await simulate("scenarios/large-and-small.yaml", { set, trace: false, validate: false });
    return summary.allocationMs.mean;
  };
  expect(await waitOf("auto")).toBeLessThan((await waitOf("match")) / 3);
});
