import { describe, expect, test } from "vitest";
import { ChaosRandom } from "../../../harness/chaos/random.ts";
import { simulate } from "../../support/simulate.ts";
import { play, Rig, SERVICE, submit } from "../support.ts";

const WEB = { ...SERVICE, count: 4, health: {}, spread: "node" };
const nodes = [{ count: 4, cpu: 2 }];
const version = (at, name, replaces, others) => submit(at, name, { ...WEB, replaces, ...others });

/** The fewest tasks of these jobs that ran at any moment from `since` on. */
function leastRunning({ attempts }, jobs, since) {
  const stays = attempts.filter(({ job }) => jobs.includes(job));
  const moments = [since, ...stays.map(({ ended }) => ended).filter((at) => at >= since)];
  return Math.min(
    ...moments.map((at) => stays.filter(({ started, ended = Infinity }) => started <= at && at < ended).length),
  );
}

describe("a rolling update", () => {
  test("replaces each task in its own place, and is undone for a version that is never healthy", async () => {
    const run = await simulate("scenarios/capacity/rolling-update.yaml");
    expect(leastRunning(run, ["v1", "v2"], 30)).toBe(3);
    const [olds, news] = ["v1", "v2"].map((name) =>
      run.attempts.filter(({ job, attempt }) => job === name && attempt === 1),
    );
    for (const { task, node, started } of news) {
      const old = olds.find((each) => each.task === task);
      expect(old.node).toBe(node);
      expect(old.ended).toBeLessThan(started);
    }
  });

  test.each([
    [{ maxUnavailable: 2 }, 2],
    [{ count: 6 }, 4],
    [{ count: 2 }, 1],
  ])("to %j never runs fewer than %i", async (change, least) => {
    const run = await play({ nodes, steps: [version(1, "v1"), version(30, "v2", "v1", change)] });
    expect(leastRunning(run, ["v1", "v2"], 20)).toBe(least);
    expect([run.jobs.v1.cancelled, run.jobs.v2.running]).toEqual([4, change.count ?? 4]);
  });

  test.each([
    [{ count: 7 }, "auto"],
    [{ count: 7, maxUnavailable: 3 }, "auto"],
    [{ count: 7, spread: undefined }, "sparrow"],
    [{ count: 3 }, "auto"],
  ])("to %j by %s never runs two tasks of one index at once", async (change, placement) => {
    const steps = [version(1, "v1"), version(30, "v2", "v1", change)];
    const run = await play({ nodes, policy: { placement }, steps });
    expect(run.jobs.v2.running).toBe(change.count);
    for (const { task, started } of run.stays("v2")) {
      expect(run.stays("v1").filter((old) => old.task === task && old.ended > started)).toEqual([]);
    }
  });

  test("to more tasks that are never healthy is undone, and stops no old task", async () => {
    const steps = [version(1, "v1"), version(30, "v2", "v1", { count: 6, exitCode: 1 })];
    const run = await play({ nodes, steps, until: "3m" });
    expect(
      run
        .stays("v2")
        .map(({ task }) => task)
        .sort(),
    ).toEqual([4, 5]);
    expect([run.jobs.v1.running, run.jobs.v1.starts, run.jobs.v2.cancelled]).toEqual([4, 4, 6]);
  });

  test.each(["sparrow", "hawk", "eagle", "pigeon", "negotiate"])(
    "keeps its limit under placement: %s",
    async (placement) => {
      const steps = [
        version(1, "v1", undefined, { spread: undefined }),
        version(30, "v2", "v1", { spread: undefined }),
      ];
      const run = await play({ nodes, policy: { placement }, steps });
      expect([leastRunning(run, ["v1", "v2"], 20), run.jobs.v2.running]).toEqual([3, 4]);
    },
  );

  test("takes nothing down before the jobs in its after have succeeded", async () => {
    const steps = [
      version(1, "v1"),
      submit(10, "schema", { duration: "1m" }),
      version(20, "v2", "v1", { after: "schema" }),
    ];
    const run = await play({ nodes, steps });
    expect(Math.min(...run.stays("v1").map(({ ended }) => ended))).toBeGreaterThan(70);
    expect(run.jobs.v2.running).toBe(4);
  });

  test("that cannot be placed costs one task, until a later version replaces both", async () => {
    const steps = [version(1, "v1"), version(30, "v2", "v1", { resources: { cpu: 64 } }), version(90, "v3", "v2")];
    const run = await play({ nodes, steps });
    expect(leastRunning(run, ["v1", "v3"], 20)).toBe(3);
    expect([run.jobs.v1.cancelled, run.jobs.v2.cancelled, run.jobs.v3.running]).toEqual([4, 4, 4]);
  });

  test("that is cancelled gives the old version its tasks back, which a later one then replaces", async () => {
    const steps = [version(1, "v1"), version(30, "v2", "v1", { resources: { cpu: 64 } }), { at: 60, cancel: "v2" }];
    expect((await play({ nodes, steps })).jobs.v1).toMatchObject({ running: 4, starts: 5 });
    expect((await play({ nodes, steps: [...steps, version(90, "v3", "v2")] })).jobs.v1.cancelled).toBe(4);
  });

  test.each([30.004, 30.01, 30.02, 30.03])("goes on within its limit when the masters die at %d s", async (at) => {
    const steps = [version(1, "v1"), version(30, "v2", "v1"), { at, crash: ["global-1", "a-master-1"], for: "10s" }];
    const run = await play({ nodes, steps });
    expect([leastRunning(run, ["v1", "v2"], 20), run.jobs.v1.cancelled, run.jobs.v2.running]).toEqual([3, 4, 4]);
  });
});

test.each(Array.from({ length: 5 }, (_, seed) => seed))(
  "updates and a drain at once keep to the limit on a bad network, and the last good version wins (seed %i)",
  async (seed) => {
    const dice = new ChaosRandom(seed);
    const soon = () => `${30_000 + dice.spread(1, 8_000)}ms`;
    const web = { migration: "restart", maxUnavailable: 1, health: { every: "1s", startWithin: "2s" } };
    const isLastBad = dice.chance(0.4);
    const steps = [
      version(1, "v1", undefined, web),
      version(30, "v2", "v1", web),
      version(soon(), "v3", "v2", { ...web, exitCode: Number(isLastBad) }),
      { at: soon(), drain: "a-node-1" },
      { at: soon(), crash: dice.pick(["global-1", "a-master-1", "a-broker-1"]), for: "1s" },
      { at: 30.002, network: { loss: "5%", duplicate: "5%", reorder: "5%", delay: "20ms" } },
    ];
    const run = await play({ seed, nodes: [{ count: 5, cpu: 4 }], steps, until: "3m" });
    const good = isLastBad ? ["v1", "v2"] : ["v1", "v2", "v3"];
    expect(leastRunning(run, good, 20)).toBe(3);
    expect(run.jobs[good.at(-1)].running).toBe(4);
    expect(run.tasks.running).toBe(4);
  },
);

describe("a drain", () => {
  const web = { ...SERVICE, count: 4, migration: "restart", prefer: "node = a-node-1", maxUnavailable: 1 };
  const two = [{ count: 2, cpu: 4 }];
  const endsOf = (run) =>
    run
      .stays("web")
      .flatMap(({ ended }) => ended ?? [])
      .sort((a, b) => a - b);

  test.each([
    [1, 3],
    [undefined, 0],
  ])("with maxUnavailable: %s leaves %i of four tasks up", async (maxUnavailable, least) => {
    const steps = [submit(1, "web", { ...web, maxUnavailable }), { at: 30, drain: "a-node-1" }];
    const run = await play({ nodes: two, steps });
    expect(endsOf(run)).toHaveLength(4);
    expect(leastRunning(run, ["web"], 20)).toBe(least);
  });

  test("moves nothing of a service that is at its limit, and says why", async () => {
    const pair = { ...web, count: 2, health: { startWithin: "1h" } };
    const neverReady = submit(10, "next", { ...pair, replaces: "web", exitCode: 1 });
    const steps = [submit(1, "web", pair), neverReady, { at: 30, drain: "a-node-1" }];
    const run = await play({ nodes: two, steps, until: "6m" });
    expect(leastRunning(run, ["web"], 5)).toBe(1);
    expect(run.notes.join()).toContain("maxUnavailable: 1");
  });
});

test("tasks spread over racks, and go to preferred nodes until those are full", async () => {
  const racks = ["r1", "r2", "r3"].map((rack, index) => ({ count: index + 1, cpu: 4, labels: { rack } }));
  const steps = [
    submit(1, "spread", { duration: "1m", count: 6, spread: "rack" }),
    submit("2m", "choosy", { duration: "1m", count: 9, prefer: "rack = r2" }),
  ];
  const { stays } = await play({ nodes: racks, steps });
  const countsOf = (job) =>
    [/1$/, /[23]$/, /[456]$/].map((rack) => stays(job).filter(({ node }) => rack.test(node)).length);
  expect(countsOf("spread")).toEqual([2, 2, 2]);
  expect(countsOf("choosy")[1]).toBe(8);
  expect(stays("choosy").every(({ started }) => started < 121)).toBe(true);
});

describe("a move", () => {
  const zones = ["z1", "z2"].map((zone) => ({ count: 2, cpu: 8, labels: { zone } }));
  const web = { ...SERVICE, count: 4, migration: "live" };
  const homesOf = ({ stays }) => stays("web").flatMap(({ node, ended }) => (ended ? [] : [node]));

  test.each([
    [{}, 1],
    [{ spread: "zone" }, 2],
    [{ spread: "node" }, 4],
  ])("to empty nodes leaves a service with %j on %i", async (options, nodeCount) => {
    const steps = [
      submit(0, "filler", { duration: "2m", count: 4, resources: { cpu: 7 } }),
      submit(10, "web", { ...web, ...options }),
    ];
    const run = await play({ nodes: zones, policy: { packing: "tight" }, steps, until: "3h" });
    expect(new Set(homesOf(run)).size).toBe(nodeCount);
  });

  test("empties nodes even when the lightest has a task that cannot move", async () => {
    const steps = [
      submit(0, "filler", { duration: "2m", count: 4, resources: { cpu: 7 } }),
      submit(5, "rooted", { ...SERVICE, migration: "never", resources: { cpu: 0.5 } }),
      submit(10, "web", { ...web, count: 3 }),
    ];
    const run = await play({ nodes: zones, policy: { packing: "tight" }, steps, until: "3h" });
    expect(new Set(homesOf(run)).size).toBe(1);
  });

  test("for balance leaves tasks on the node that they prefer", async () => {
    const steps = [submit(1, "web", { ...web, count: 7, prefer: "node = a-node-1" })];
    expect(homesOf(await play({ nodes: zones, steps, until: "1h" }))).toEqual(Array(7).fill("a-node-1"));
  });

  test.each([1, 2, 3, 4])("in a drain stays in the zone (seed %i)", async (seed) => {
    const steps = [submit(1, "web", { ...web, spread: "zone" }), { at: 30, drain: "a-node-1" }];
    const run = await play({ seed, nodes: zones, steps, until: "2m" });
    expect(homesOf(run).filter((node) => node === "a-node-2")).toHaveLength(2);
  });
});

test("tasks that cannot move are steered to stable nodes, and lose less work", async () => {
  const lostOf = async (...others) => {
    const shorter = ["workload.0.jobs=6", "steps.0.fluctuate.for=32h", "steps.1.fluctuate.for=32h"];
    const options = { set: [...shorter, "timing.heartbeat=1h", ...others], trace: false, validate: false };
    const { attempts } = await simulate("scenarios/capacity/harvest.yaml", options);
    expect(attempts[0].submitted).toBe(24 * 3600);
    const lost = attempts.filter(({ outcome }) => outcome === "preempted");
    return lost.reduce((seconds, { started, ended }) => seconds + ended - started, 0);
  };
  expect(await lostOf()).toBeLessThan(0.6 * (await lostOf("policy.preferStableNodes=false", "expect=")));
});

describe("restartRisk", () => {
  test("holds enough for a whole rack's tasks to restart, which ignoring racks does not", async () => {
    const aware = await simulate("scenarios/capacity/backups.yaml", { trace: false });
    expect(aware.summary.jobs).toMatchObject({ shop: { running: 20 }, others: { starts: 0 } });
    const naive = await simulate("scenarios/capacity/backups.yaml", {
      set: ["policy.rackFailure=0", "expect="],
      trace: false,
    });
    expect(naive.summary.jobs.others.starts).toBe(3);
    expect(naive.summary.jobs.shop.running).toBeLessThan(20);
  });

  const rigOf = (count) => {
    const rig = new Rig();
    for (let index = 0; index < count; index++) rig.addNode(`node-${index}`, { cores: 1 });
    rig.submit("shop", { ...SERVICE, count: 2, restartRisk: 0.001 });
    rig.pass(30);
    return rig;
  };

  test("refuses a job whose backups do not fit, with the reason, and starts none of it", () => {
    const rig = rigOf(2);
    expect(rig.status("shop").job.cancellation).toBe(
      "there is room for 0 backups, which leaves a risk of 0.024, over its restartRisk of 0.001",
    );
    expect(rig.starts).toEqual([]);
  });

  test("holds its room again after a takeover and an update, and frees it in the end", () => {
    const rig = rigOf(4);
    const held = "spare room is held for it on 1 node, which leaves a risk of 0.00043";
    const holders = () =>
      rig.ask("@master/a", { type: "NodesQuery", offset: 0 }).nodes.flatMap(({ hold }) => hold?.job ?? []);
    expect(rig.status("shop").notes).toEqual([held]);
    rig.start("startGlobalMaster", "global");
    rig.pass(30);
    expect(holders()).toEqual(["shop"]);
    rig.submit("next", { ...SERVICE, count: 2, restartRisk: 0.001, replaces: "shop" });
    rig.pass(30);
    expect(holders()).toEqual(["next"]);
    rig.client.ledger.write({ kind: "cancel", queue: "default", job: "next" }, 0, () => {});
    rig.pass(5);
    expect(holders()).toEqual([]);
  });
});

describe("a master", () => {
  const queues = [{ name: "default", quota: { batch: { cpu: 4 } } }];

  test("cancels a job that is over quota, and admits it once earlier work has ended", async () => {
    const job = (at, name) => submit(at, name, { count: 3, duration: "1m" });
    const { jobs } = await play({ nodes, queues, steps: [job(1, "first"), job(2, "second"), job("2m", "third")] });
    expect([jobs.first.succeeded, jobs.second.cancelled, jobs.third.succeeded]).toEqual([3, 3, 3]);
  });

  test("lets a service that fills its quota be updated", async () => {
    const { jobs } = await play({ nodes, queues, steps: [version(1, "v1"), version(30, "v2", "v1")] });
    expect(jobs.v2.running).toBe(4);
  });

  test("lets it be rolled back in the middle of an update", async () => {
    const stuck = version(30, "v2", "v1", { constraints: "disk = none" });
    const { jobs } = await play({ nodes, queues, steps: [version(1, "v1"), stuck, version(60, "v3", "v2")] });
    expect(jobs.v3.running).toBe(4);
  });

  test("keeps a waiting job that was accepted before its quota was lowered", () => {
    const rig = new Rig({ queues });
    rig.submit("early", { count: 4, duration: "1m" });
    rig.pass(10);
    const lowered = { quota: { batch: { cpuMillis: 1000 } }, quotaSinceMs: rig.client.clock.wallMs() };
    rig.client.ledger.write({ kind: "queue", name: "default", position: 0, ...lowered }, undefined, () => {});
    rig.start("startGlobalMaster", "global");
    rig.submit("late", { duration: "1m" });
    rig.pass(30);
    expect(["early", "late"].map((job) => rig.status(job).job.state)).toEqual(["pending", "cancelled"]);
  });
});
