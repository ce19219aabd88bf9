import { STRATEGY_NAMES } from "../../protocol/spec/strategy-settings.ts";
import { defaultNames } from "../../protocol/wire/addresses.ts";
import { type ChaosJob, jobOf, QUEUES, versionsOf } from "./jobs.ts";
import { ChaosRandom } from "./random.ts";
import { CLEANUP_PERIOD_MS, FAULT_PERIOD_MS, RECOVERY_PERIOD_MS } from "./times.ts";

interface TimedStep {
  readonly atMs: number;
  readonly step: object;
}

interface ClusterLayout {
  readonly cluster: object;
  readonly nodes: readonly string[];
  readonly cores: number;
  /** Masters and brokers. */
  readonly others: readonly string[];
}

function layoutOf(random: ChaosRandom, standIn: boolean): ClusterLayout {
  const nodes: string[] = [];
  const fewest = standIn ? 0 : 1;
  const most = standIn ? random.between(0, 2) : 2;
  const others = random.several(fewest, most, (index) => defaultNames.globalMaster(index + 1));
  const globalMasters = others.length;
  const cells = random.several(1, 2, (cellIndex) => {
    const name = cellIndex === 0 ? "a" : "b";
    const masters = random.several(fewest, most, (index) => defaultNames.localMaster(name, index + 1));
    const brokers = random.several(fewest, most, (index) => defaultNames.broker(name, index + 1));
    others.push(...masters, ...brokers);
    const groups = random.several(2, cellIndex === 0 ? 3 : 2, (index) => {
      nodes.push(defaultNames.node(name, index + 1));
      return {
        cpu: random.pick([2, 3, 4]),
        memory: "8Gi",
        gpu: index < 2 ? 2 : 0,
        labels: { ghz: "2.5", disk: index === 0 ? "ssd" : random.pick(["ssd", "hdd"]) },
      };
    });
    return { name, masters: masters.length, brokers: brokers.length, nodes: groups };
  });
  const cores = cells.flatMap((cell) => cell.nodes).reduce((sum, { cpu }) => sum + cpu, 0);
  return { cluster: { globalMasters, cells }, nodes, cores, others };
}

/** An operation that makes tasks move. A lasting one, such as a drain, is undone once the faults are over. */
function operatorStepsOf(random: ChaosRandom, { nodes }: ClusterLayout, jobs: readonly ChaosJob[]): TimedStep[] {
  const job = random.pick(random.chance(0.5) ? jobs.slice(0, 1) : jobs);
  const atMs = job.atMs + random.spread(100, 15_000);
  const node = random.pick(nodes);
  const undone = (step: object, undo: object): TimedStep[] => [
    { atMs, step },
    { atMs: CLEANUP_PERIOD_MS, step: undo },
  ];
  switch (
    random.pick(["migrate", "migrate", "migrate", "use", "use", "drain", "relabel", "shrink", "rebalance", "add"])
  ) {
    case "migrate":
      return [{ atMs, step: { migrate: { job: job.name, ...(random.chance(0.3) && { to: node }) } } }];
    case "use": {
      const task = { job: job.name, task: random.between(0, job.count - 1) };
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

function faultOf(random: ChaosRandom, { nodes, others }: ClusterLayout, atMs: number): TimedStep {
  const agent = (): string => random.pick(random.chance(0.55) || others.length === 0 ? nodes : others);
  const forMs = Math.min(
    RECOVERY_PERIOD_MS - atMs,
    random.chance(0.5) ? random.spread(20, 8_000) : random.between(8_000, 30_000),
  );
  const lasting = (step: object): TimedStep => ({ atMs, step: { ...step, for: `${forMs}ms` } });
  const verb = random.pick([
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
      const agents = [...new Set(random.several(1, 3, agent))];
      return lasting({ partition: { agents, blocked: random.pick(["both", "both", "in", "out"]) } });
    }
    case "outage":
      return lasting({ outage: random.pick(["ledger", "ledger", "nats", "disk"]) });
    case "fullDisk":
      return lasting({ degrade: { node: random.pick(nodes), fullDisk: true } });
    case "clock":
      return {
        atMs,
        step: { clock: { agent: agent(), jump: `${random.pick(["+", "-"])}${random.spread(1, 86_400)}s` } },
      };
    default:
      return lasting({ [verb]: agent() });
  }
}

/** Outdated nodes and local masters, and the steps that upgrade them one at a time. */
function rollingUpgradeOf(
  random: ChaosRandom,
  { nodes, others }: ClusterLayout,
): { agent: string[]; steps: TimedStep[] } {
  const masters = others.filter((name) => name.includes("-master-"));
  const agent = random.chance(0.3) ? [...nodes, ...masters].filter(() => random.chance(0.5)) : [];
  return {
    agent,
    steps: agent.map((name) => ({ atMs: random.between(0, RECOVERY_PERIOD_MS), step: { upgrade: name } })),
  };
}

/** What moves truly take, which no agent is told. */
function stateOf(random: ChaosRandom): object {
  return {
    checkpoint: random.pick(["2KB", "300MB"]),
    dirtyRate: random.pick(["0MB/s", "0MB/s", "20MB/s"]),
    saveTime: random.pick(["0s", "0s", "1500ms"]),
  };
}

function placementOf(random: ChaosRandom): object {
  if (random.chance(0.6)) return { placement: random.pick(["auto", "match", "negotiate"]) };
  const sync = {
    refresh: random.pick(["partitioned", "full"]),
    prefer: random.pick(["latency", "quality", "adaptive"]),
  };
  return random.pick<object>([...STRATEGY_NAMES.map((placement) => ({ placement })), { sync }]);
}

/** A small scenario, in the shape of a file, that injects faults, heals them all and then expects progress. */
export function chaosScenario(seed: number): object {
  const random = new ChaosRandom(seed);
  const standIn = random.chance(0.3);
  const layout = layoutOf(random, standIn);
  const jobs = random.several(3, 6, (index) => jobOf(random, layout.cores, index));
  const rationed = random.chance(0.15) ? random.pick(QUEUES) : undefined;
  const operations = random.several(2, 5, () => operatorStepsOf(random, layout, jobs));
  const versions = random.chance(0.35) ? versionsOf(random) : [];
  // Most faults come just after a submission or operation, so that they hit a move or a write in progress.
  const moments = [...jobs, ...versions, ...operations.flatMap((steps) => steps.slice(0, 1))].map(({ atMs }) => atMs);
  const faults = random.several(2, 7, () =>
    faultOf(
      random,
      layout,
      random.chance(0.7) ? random.pick(moments) + random.spread(1, 6_000) : random.between(0, FAULT_PERIOD_MS),
    ),
  );
  const upgrade = rollingUpgradeOf(random, layout);
  const percent = (most: number): string => `${random.chance(0.4) ? random.spread(1, most) : 0}%`;
  const steps: TimedStep[] = [
    ...[...jobs, ...versions].map(({ atMs, submit }) => ({ atMs, step: { submit } })),
    ...jobs.flatMap(({ cancelAtMs, name }) => (cancelAtMs ? [{ atMs: cancelAtMs, step: { cancel: name } }] : [])),
    ...versions.map(({ name }) => ({ atMs: CLEANUP_PERIOD_MS, step: { cancel: name } })),
    { atMs: 0, step: { state: stateOf(random) } },
    ...operations.flat(),
    ...faults,
    ...upgrade.steps,
    { atMs: RECOVERY_PERIOD_MS, step: { network: { loss: 0, duplicate: 0, reorder: 0, undecodable: 0 } } },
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
      delay: random.pick(["0.5ms", "5ms", "40ms"]),
      jitter: random.pick(["0ms", "1ms", "20ms"]),
      loss: percent(20),
      duplicate: percent(20),
      reorder: percent(20),
      undecodable: random.chance(0.5) ? percent(5) : "0%",
      bandwidth: random.pick(["200MB/s", "2GB/s"]),
      lateBy: random.pick(["100ms", "2s", "20s"]),
    },
    timing: { heartbeat: "2s" },
    policy: {
      ...placementOf(random),
      shortReserve: random.pick(["0%", "0%", "34%"]),
      admission: random.pick(["request", "request", "usage", "usage", "reclaim", "flex", "oversubscribe", "timeshare"]),
      packing: random.pick(["spread", "spread", "tight", "tight", "gain"]),
      shedding: random.pick(["payoff", "payoff", "score"]),
      moveScore: random.pick(["absolute", "absolute", "gain"]),
      order: random.pick(["smallest", "fifo"]),
      moveCost: random.pick(["learned", "learned", "linear", "pre-copy"]),
      bandwidth: random.pick(["200MB/s", "2GB/s"]),
      standIn,
      moveCooldown: "5s",
      holdAfter: "10s",
      timeSlice: "12s",
      sizingWindow: "3s",
    },
    ...(random.chance(0.25) && { thinking: { message: random.pick(["0.02ms", "1ms", "5ms"]), entry: "0.1ms" } }),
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
