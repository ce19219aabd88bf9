import { STRATEGY_NAMES } from "../../protocol/spec/strategy-settings.ts";
import { defaultNames } from "../../protocol/wire/addresses.ts";
import { Dice } from "./dice.ts";
import { type ChaosJob, jobOf, QUEUES, versionsOf } from "./jobs.ts";
import { CALM_MS, STORM_MS, TIDY_MS } from "./times.ts";

interface TimedStep {
  readonly atMs: number;
  readonly step: object;
}

interface Layout {
  readonly cluster: object;
  readonly nodes: readonly string[];
  readonly cores: number;
  /** Masters and brokers. */
  readonly others: readonly string[];
}

function layoutOf(dice: Dice): Layout {
  const nodes: string[] = [];
  const others = dice.several(1, 2, (index) => defaultNames.globalMaster(index + 1));
  const globalMasters = others.length;
  const cells = dice.several(1, 2, (cellIndex) => {
    const name = cellIndex === 0 ? "a" : "b";
    const masters = dice.several(1, 2, (index) => defaultNames.localMaster(name, index + 1));
    const brokers = dice.several(1, 2, (index) => defaultNames.broker(name, index + 1));
    others.push(...masters, ...brokers);
    const groups = dice.several(2, cellIndex === 0 ? 3 : 2, (index) => {
      nodes.push(defaultNames.node(name, index + 1));
      return {
        cpu: dice.pick([2, 3, 4]),
        memory: "8Gi",
        gpu: index < 2 ? 2 : 0,
        labels: { ghz: "2.5", disk: index === 0 ? "ssd" : dice.pick(["ssd", "hdd"]) },
      };
    });
    return { name, masters: masters.length, brokers: brokers.length, nodes: groups };
  });
  const cores = cells.flatMap((cell) => cell.nodes).reduce((sum, { cpu }) => sum + cpu, 0);
  return { cluster: { globalMasters, cells }, nodes, cores, others };
}

/** Something that makes tasks move. What lasts is put back once the faults are over. */
function stirOf(dice: Dice, { nodes }: Layout, jobs: readonly ChaosJob[]): TimedStep[] {
  const job = dice.pick(dice.chance(0.5) ? jobs.slice(0, 1) : jobs);
  const atMs = job.atMs + dice.spread(100, 15_000);
  const node = dice.pick(nodes);
  const undone = (step: object, undo: object): TimedStep[] => [
    { atMs, step },
    { atMs: TIDY_MS, step: undo },
  ];
  switch (
    dice.pick(["migrate", "migrate", "migrate", "use", "use", "drain", "relabel", "shrink", "rebalance", "add"])
  ) {
    case "migrate":
      return [{ atMs, step: { migrate: { job: job.name, ...(dice.chance(0.3) && { to: node }) } } }];
    case "use": {
      const task = { job: job.name, task: dice.between(0, job.count - 1) };
      return undone({ use: { ...task, cpu: 2 } }, { use: task });
    }
    case "drain":
      return undone({ drain: node }, { undrain: node });
    case "relabel":
      return undone({ change: { node, labels: { disk: "hdd" } } }, { change: { node, labels: { disk: "ssd" } } });
    case "shrink":
      return undone({ change: { node, cpu: 1 } }, { change: { node, cpu: 4 } });
    case "rebalance":
      return [{ atMs, step: { rebalance: true } }];
    case "add":
      return [{ atMs, step: { addNode: { cpu: 4, memory: "8Gi" } } }];
  }
}

function faultOf(dice: Dice, { nodes, others }: Layout, atMs: number): TimedStep {
  const agent = (): string => dice.pick(dice.chance(0.55) ? nodes : others);
  const forMs = Math.min(CALM_MS - atMs, dice.chance(0.5) ? dice.spread(20, 8_000) : dice.between(8_000, 30_000));
  const lasting = (step: object): TimedStep => ({ atMs, step: { ...step, for: `${forMs}ms` } });
  const verb = dice.pick([
    "kill",
    "crash",
    "crash",
    "pause",
    "shutdown",
    "partition",
    "partition",
    "outage",
    "clock",
    "fullDisk",
  ]);
  switch (verb) {
    case "partition": {
      const agents = [...new Set(dice.several(1, 3, agent))];
      return lasting({ partition: { agents, blocked: dice.pick(["both", "both", "in", "out"]) } });
    }
    case "outage":
      return lasting({ outage: dice.pick(["ledger", "ledger", "nats", "disk"]) });
    case "fullDisk":
      return lasting({ degrade: { node: dice.pick(nodes), fullDisk: true } });
    case "clock":
      return { atMs, step: { clock: { agent: agent(), jump: `${dice.pick(["+", "-"])}${dice.spread(1, 86_400)}s` } } };
    default:
      return lasting({ [verb]: agent() });
  }
}

/** Some nodes and local masters that lack what jobs may require, and their upgrades, one at a time. */
function rollingUpgradeOf(dice: Dice, { nodes, others }: Layout): { agent: string[]; steps: TimedStep[] } {
  const masters = others.filter((name) => name.includes("-master-"));
  const agent = dice.chance(0.3) ? [...nodes, ...masters].filter(() => dice.chance(0.5)) : [];
  return { agent, steps: agent.map((name) => ({ atMs: dice.between(0, CALM_MS), step: { upgrade: name } })) };
}

function placementOf(dice: Dice): object {
  if (dice.chance(0.6)) return { placement: dice.pick(["auto", "match", "negotiate"]) };
  const sync = { refresh: dice.pick(["partitioned", "full"]), prefer: dice.pick(["latency", "quality", "adaptive"]) };
  return dice.pick<object>([...STRATEGY_NAMES.map((placement) => ({ placement })), { sync }]);
}

/** A small scenario, in the shape of a file, that is full of faults, heals them all and then demands progress. */
export function chaosScenario(seed: number): object {
  const dice = new Dice(seed);
  const layout = layoutOf(dice);
  const jobs = dice.several(3, 6, (index) => jobOf(dice, layout.cores, index));
  const rationed = dice.chance(0.15) ? dice.pick(QUEUES) : undefined;
  const stirs = dice.several(2, 5, () => stirOf(dice, layout, jobs));
  const versions = dice.chance(0.35) ? versionsOf(dice) : [];
  // Most faults fall just after something began, where they find a hand-over or a write half done.
  const moments = [...jobs, ...versions, ...stirs.flatMap((steps) => steps.slice(0, 1))].map(({ atMs }) => atMs);
  const faults = dice.several(2, 7, () =>
    faultOf(dice, layout, dice.chance(0.7) ? dice.pick(moments) + dice.spread(1, 6_000) : dice.between(0, STORM_MS)),
  );
  const upgrade = rollingUpgradeOf(dice, layout);
  const percent = (most: number): string => `${dice.chance(0.4) ? dice.spread(1, most) : 0}%`;
  const steps: TimedStep[] = [
    ...[...jobs, ...versions].map(({ atMs, submit }) => ({ atMs, step: { submit } })),
    ...jobs.flatMap(({ cancelAtMs, name }) => (cancelAtMs ? [{ atMs: cancelAtMs, step: { cancel: name } }] : [])),
    ...versions.map(({ name }) => ({ atMs: TIDY_MS, step: { cancel: name } })),
    ...stirs.flat(),
    ...faults,
    ...upgrade.steps,
    { atMs: CALM_MS, step: { network: { loss: 0, duplicate: 0, reorder: 0, undecodable: 0 } } },
  ];
  return {
    seed,
    cluster: { ...layout.cluster, ...(upgrade.agent.length > 0 && { outdated: { agent: upgrade.agent } }) },
    queues: QUEUES.map((name) => ({
      name,
      share: "50%",
      ...(name === rationed && { quota: { batch: { cpu: layout.cores } } }),
    })),
    network: {
      delay: dice.pick(["0.5ms", "5ms", "40ms"]),
      jitter: dice.pick(["0ms", "1ms", "20ms"]),
      loss: percent(20),
      duplicate: percent(20),
      reorder: percent(20),
      undecodable: dice.chance(0.5) ? percent(5) : "0%",
      lateBy: dice.pick(["100ms", "2s", "20s"]),
    },
    timing: { heartbeat: "2s" },
    policy: {
      ...placementOf(dice),
      shortReserve: dice.pick(["0%", "0%", "34%"]),
      admission: dice.pick(["request", "request", "usage", "usage", "reclaim", "flex", "oversubscribe", "timeshare"]),
      packing: dice.pick(["spread", "tight"]),
      order: dice.pick(["smallest", "fifo"]),
      moveCost: dice.pick(["linear", "pre-copy"]),
      bandwidth: dice.pick(["200MB/s", "2GB/s"]),
      moveCooldown: "5s",
      holdAfter: "10s",
      timeSlice: "12s",
      sizingWindow: "3s",
    },
    steps: steps.sort((left, right) => left.atMs - right.atMs).map(({ atMs, step }) => ({ at: `${atMs}ms`, ...step })),
    expect: [
      "tasks.pending == 0",
      "tasks.running == 0",
      ...jobs
        .filter(({ mustSucceed, queue }) => mustSucceed && queue !== rationed)
        .map(({ name, count }) => `jobs.${name}.succeeded == ${count}`),
    ],
  };
}
