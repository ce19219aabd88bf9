import type { ClusterNodeView } from "../../agents/plugins/api/global-master.ts";
import { defaultPlugins } from "../../agents/plugins/registry/global-master.ts";
import { type DealProbes, Prober } from "../../agents/research/probes/prober.ts";
import { SPARROW } from "../../agents/research/probes/variants.ts";
import type { Roles } from "../../agents/roles.ts";
import type { Attempt } from "../../harness/measure/attempts.ts";
import { withMasterPlugins } from "../../harness/sim/roles.ts";
import { sampleOf } from "../../policy/research/sparrow.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { BlockedProbes } from "./blocked-probes.ts";
import { type Experiment, type ExperimentFigures, open, percentile, play, sum } from "./run.ts";

/** Leaves out the jobs that arrived in that share of the time at the start. */
function afterWarmUp(attempts: readonly Attempt[], share: number): Attempt[] {
  const lastSeconds = attempts.reduce((last, { submitted }) => Math.max(last, submitted), 0);
  return attempts.filter(({ submitted }) => submitted >= share * lastSeconds);
}

function jobSecondsOf(attempts: readonly Attempt[]): number[] {
  const seconds = new Map<string, number>();
  for (const { job, submitted, ended = Number.NaN } of attempts)
    seconds.set(job, Math.max(seconds.get(job) ?? 0, ended - submitted));
  return [...seconds.values()];
}

export const sparrow: Experiment = async (seed, set = []) => {
  const random = seededRandom(seed, "per-task sampling");
  const lengths = new Map<string, number>();
  const lengthOf = (node: string): number => lengths.get(node) ?? 0;
  const measure = async (probeRatio: number, roles?: Roles): Promise<ExperimentFigures> => {
    lengths.clear();
    const scenario = await open("strategies/sparrow", seed, [...set, `policy.probeRatio=${probeRatio}`]);
    const { summary, attempts } = await play(scenario, {
      roles,
      observe: (facts) => facts.on("ended", ({ host }) => lengths.set(host.name, lengthOf(host.name) - 1)),
    });
    return {
      "median ms": 1000 * percentile(jobSecondsOf(afterWarmUp(attempts, 1 / 6)), 50),
      "runs per task": attempts.length / summary.tasks.submitted,
    };
  };
  /** It reads the true lengths of the lines, at no cost. */
  const shorterOfTwo: DealProbes = (nodes, count, isCandidate) => {
    const dealt = new Map<ClusterNodeView, number>();
    for (let task = 0; task < count; task++) {
      const pair = sampleOf(nodes, 2, isCandidate, random);
      const [node] = pair.sort((left, right) => lengthOf(left.view.name) - lengthOf(right.view.name));
      if (!node) break;
      dealt.set(node, (dealt.get(node) ?? 0) + 1);
      lengths.set(node.view.name, lengthOf(node.view.name) + 1);
    }
    return dealt;
  };
  const perTask = withMasterPlugins((context) => defaultPlugins(context, new Prober(context, SPARROW, shorterOfTwo)));
  return {
    random: await measure(1),
    "per-task sampling": await measure(1, perTask),
    sparrow: await measure(2),
  };
};

export const shortAndLong: Experiment = async (seed, set = []) => {
  const measure = async (...more: string[]): Promise<ExperimentFigures> => {
    const blocked = new BlockedProbes();
    const { attempts } = await play(await open("strategies/short-and-long", seed, [...set, ...more]), {
      observe: (facts) => blocked.watch(facts),
    });
    const isLong = ({ job }: Attempt): boolean => job.startsWith("long");
    const measured = afterWarmUp(attempts, 0.1);
    const short = jobSecondsOf(measured.filter((attempt) => !isLong(attempt)));
    return {
      "short p50": percentile(short, 50),
      "short p90": percentile(short, 90),
      "short p99": percentile(short, 99),
      "long p50": percentile(jobSecondsOf(measured.filter(isLong)), 50),
      "nodes with long tasks": new Set(attempts.filter(isLong).map(({ node }) => node)).size,
      "probes behind long tasks": blocked.count(),
    };
  };
  return {
    sparrow: await measure("policy.placement=sparrow", "policy.shortReserve=0%"),
    hawk: await measure("policy.placement=hawk"),
    eagle: await measure("policy.placement=eagle"),
    pigeon: await measure("policy.placement=pigeon"),
  };
};

export const tarcil: Experiment = async (seed, set = []) => {
  const measure = async (sampleSize: number): Promise<ExperimentFigures> => {
    // A hair above the chance itself, which would be rounded when it is read.
    const missProbability = `workload.0.quality.missProbability=${(100.1 * 0.8 ** sampleSize).toFixed(6)}%`;
    const scenario = await open("strategies/tarcil", seed, [...set, missProbability]);
    const { nodes } = scenario.topology;
    const best = new Set(nodes.slice(0.8 * nodes.length).map(({ name }) => name));
    const { attempts } = await play(scenario);
    return {
      "% outside the best fifth": (100 * attempts.filter(({ node }) => !best.has(node)).length) / attempts.length,
    };
  };
  return { "sample of 2": await measure(2), "sample of 8": await measure(8), "sample of 32": await measure(32) };
};

export const parsync: Experiment = async (seed, set = []) => {
  const measure = async (refresh: string): Promise<ExperimentFigures> => {
    const scenario = await open("strategies/parsync", seed, [...set, `policy.sync.refresh=${refresh}`]);
    const { warmUp: warmUpMs } = scenario.value;
    const counts = { launches: 0, refusals: 0, records: 0 };
    const { attempts } = await play(scenario, {
      observe: (facts) =>
        facts.on("sent", ({ message }) => {
          if (facts.nowMs < warmUpMs) return;
          if (message.type === "LaunchRequest") counts.launches += message.launches.length;
          if (message.type !== "CellUpdate") return;
          counts.refusals += message.refusals.length;
          counts.records += message.nodes.length;
        }),
    });
    const waits = attempts.flatMap(({ submitted, started }) =>
      1000 * submitted < warmUpMs ? [] : started - submitted,
    );
    return {
      "% of launches refused": (100 * counts.refusals) / counts.launches,
      "mean wait ms": (1000 * sum(waits)) / waits.length,
      "node records sent": counts.records,
    };
  };
  return { full: await measure("full"), partitioned: await measure("partitioned") };
};
