import { startNode } from "../../agents/node/start.ts";
import type { NodePlugins } from "../../agents/plugins/api/node.ts";
import { nodePlugins } from "../../agents/plugins/registry/node.ts";
import { type RunningChooser, Timeshare } from "../../agents/research/timeshare.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import { chooseRunning, type TimesharedTask } from "../../policy/research/timeshare.ts";
import {
  arrivalsOf,
  type Experiment,
  type ExperimentFigures,
  open,
  percentile,
  play,
  slowdownsOf,
  sum,
} from "./run.ts";

const CAPACITY_MILLIS = 32_000;
const SLICE_MS = 120_000;
const PASS_MS = 1_000;
const CLUSTERS = {
  "64G": ["cluster.cells.0.nodes.0.memory=64G"],
  "128G": [],
  "128G, 7 nodes": ["cluster.cells.0.nodes.0.count=7"],
};

const isOver = (tasks: Iterable<TimesharedTask>): boolean =>
  sum([...tasks].map(({ cpuMillis }) => cpuMillis)) > CAPACITY_MILLIS;

/** Tasks come in the order of their arrival, and none passes another. */
function inOrder<T extends TimesharedTask>(tasks: readonly T[]): Set<T> {
  return new Set(tasks.filter((_, index) => !isOver(tasks.slice(0, index + 1))));
}

/** The same rules as the product's, but those that have run longest are suspended until there is room. */
function greedily<T extends TimesharedTask>(tasks: readonly T[]): Set<T> {
  const byService = tasks.toSorted((left, right) => left.attainedMs - right.attainedMs);
  let running = byService.filter(({ runningForMs }) => runningForMs !== undefined);
  for (const waiter of byService.filter(({ runningForMs }) => runningForMs === undefined)) {
    const allowed = running.filter(({ runningForMs = 0, attainedMs, suspensions }) =>
      waiter.attainedMs === 0
        ? runningForMs >= PASS_MS
        : attainedMs > waiter.attainedMs && runningForMs >= SLICE_MS * (suspensions + 1),
    );
    const next = new Set([...running, waiter]);
    for (const victim of allowed.reverse()) if (isOver(next)) next.delete(victim);
    if (!isOver(next)) running = [...next];
  }
  return new Set(running);
}

async function measure(
  seed: number,
  set: readonly string[],
  choose: RunningChooser = chooseRunning,
): Promise<ExperimentFigures> {
  const scenario = await open("capacity/no-estimates", seed, set);
  let suspensions = 0;
  const counting: RunningChooser = (tasks, capacityMillis, sliceMs) => {
    const running = choose(tasks, capacityMillis, sliceMs);
    suspensions += tasks.filter((task) => task.runningForMs !== undefined && !running.has(task)).length;
    return running;
  };
  const pluginsOf: NodePlugins = (node) =>
    nodePlugins(node).map((plugin) => (plugin instanceof Timeshare ? new Timeshare(node, counting) : plugin));
  const run = await play(scenario, {
    roles: { ...REAL_ROLES, startNode: (config, ports) => startNode(config, ports, pluginsOf) },
  });
  const slowdowns = slowdownsOf(await arrivalsOf(scenario), run);
  return { "slowdown p90": percentile(slowdowns, 90), "slowdown p99": percentile(slowdowns, 99), suspensions };
}

export const noEstimates: Experiment = async (seed) => {
  const figures: Record<string, ExperimentFigures> = {};
  for (const [name, set] of Object.entries(CLUSTERS)) {
    figures[`${name}: FIFO node queues`] = await measure(seed, set, inOrder);
    figures[`${name}: greedy suspension`] = await measure(seed, set, greedily);
    figures[`${name}: timeshare`] = await measure(seed, set);
    figures[`${name}: admission by request`] = await measure(seed, [...set, "policy.admission=request"]);
  }
  return figures;
};
