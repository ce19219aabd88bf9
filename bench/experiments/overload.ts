import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { formatTable } from "../../cli/output/table.ts";
import { loadScenario, scenarioFrom } from "../../harness/scenario/load.ts";
import type { Summary } from "../../harness/sim/simulation.ts";
import type { JobArrival } from "../../harness/workload/types.ts";
import { InputError } from "../../protocol/errors.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { type Line, lineCharts } from "./line-chart.ts";
import { arrivalsOf, play, sum } from "./run.ts";

// Overload and moves against load, on a folder or archive of usage series such as a day of PlanetLab:
//   node dist/bench/experiments/overload.js [--seeds N] [--out FILE.svg] FOLDER

const NODES = 14;
const NODE_MILLIS = 2_000;
const UNTIL_MS = 12 * 3_600_000;
const LOADS = [0.7, 0.75, 0.8, 0.85, 0.9];
const VARIANTS: Record<string, object> = {
  "rebalance on": {},
  "on, with shedding: score": { shedding: "score" },
  "rebalance off": { rebalance: false },
};

const FIGURES = {
  "CPU used %": ({ utilisation }: Summary) => 100 * utilisation.cpu,
  "overloaded %": ({ nodeShare }: Summary) => 100 * nodeShare.overloaded,
  "avoidable %": ({ overload }: Summary) => 100 * overload.avoidable,
  moves: ({ migrations }: Summary) => migrations.completed,
  aborted: ({ migrations }: Summary) => migrations.aborted,
  GB: ({ migrations }: Summary) => migrations.megabytes / 1000,
};

function scenarioOf(file: string, seed: number, policy: object): ReturnType<typeof loadScenario> {
  return loadScenario(
    scenarioFrom({
      seed,
      until: `${UNTIL_MS}ms`,
      warmUp: "1h",
      cluster: { cells: [{ name: "a", nodes: [{ count: NODES, cpu: NODE_MILLIS / 1000, memory: "32Gi" }] }] },
      policy: { admission: "usage", ...policy },
      workload: [{ format: "usage-series", file, resources: { cpu: 1, memory: "512Mi" } }],
    }),
  );
}

function meanMillisOf({ spec: { task } }: JobArrival): number {
  const use = task.work.kind === "synthetic" ? task.work.use : undefined;
  const samples = use?.kind === "series" ? use.samples.slice(0, UNTIL_MS / use.intervalMs) : [task.resources];
  return sum(samples.map(({ cpuMillis }) => cpuMillis)) / samples.length;
}

/** Series in an order that the seed draws, until their mean use comes to the load. */
function drawFor(load: number, series: readonly JobArrival[], seed: number): JobArrival[] {
  const random = seededRandom(seed, "series");
  const order = series.map((job) => ({ job, key: random() })).sort((left, right) => left.key - right.key);
  let leftMillis = load * NODES * NODE_MILLIS;
  const drawn: JobArrival[] = [];
  for (const { job } of order) {
    if (leftMillis <= 0) return drawn;
    leftMillis -= meanMillisOf(job);
    drawn.push(job);
  }
  throw new InputError(`these ${series.length} series use too little CPU to fill ${100 * load}% of ${NODES} nodes`);
}

async function plot(file: string, seeds: number, out: string): Promise<void> {
  const series = await arrivalsOf(await scenarioOf(file, 1, {}));
  const results: { variant: string; load: number; runs: Summary[] }[] = [];
  for (const [variant, policy] of Object.entries(VARIANTS)) {
    for (const load of LOADS) {
      const runs: Summary[] = [];
      for (let seed = 1; seed <= seeds; seed++) {
        const scenario = await scenarioOf(file, seed, policy);
        const drawn = drawFor(load, series, seed);
        const workloads = scenario.workloads.map((workload) => ({ ...workload, arrivals: () => each(drawn) }));
        runs.push((await play({ ...scenario, workloads })).summary);
      }
      results.push({ variant, load, runs });
    }
  }
  const meanOf = (runs: readonly Summary[], figure: (summary: Summary) => number): number =>
    sum(runs.map(figure)) / seeds;
  const linesOf = (figure: (summary: Summary) => number): Line[] =>
    Object.keys(VARIANTS).map((name) => ({
      name,
      points: results
        .filter(({ variant }) => variant === name)
        .map(({ load, runs }) => [100 * load, meanOf(runs, figure)]),
    }));
  const xLabel = "Mean demand, % of CPU";
  const charts = [
    { title: "Node time overloaded, %", xLabel, lines: linesOf(FIGURES["overloaded %"]), isLogarithmic: true },
    { title: "Moves in 12 hours", xLabel, lines: linesOf(FIGURES.moves) },
  ];
  const rows = results.map(({ variant, load, runs }) => [
    variant,
    `${100 * load}`,
    ...Object.values(FIGURES).map((figure) => `${Number(meanOf(runs, figure).toPrecision(3))}`),
  ]);
  process.stdout.write(`${formatTable(["", "demand %", ...Object.keys(FIGURES)], rows)}\n`);
  writeFileSync(out, lineCharts(charts));
}

async function* each(jobs: readonly JobArrival[]): AsyncIterable<JobArrival> {
  yield* jobs;
}

const { values, positionals } = parseArgs({
  options: { seeds: { type: "string", default: "3" }, out: { type: "string", default: "docs/images/overload.svg" } },
  allowPositionals: true,
});
try {
  const seeds = Number(values.seeds);
  const [folder] = positionals;
  if (!Number.isInteger(seeds) || seeds < 1) throw new InputError("--seeds must be a whole number, from 1");
  if (folder === undefined || positionals.length > 1)
    throw new InputError("name one folder or archive of usage series");
  await plot(resolve(folder), seeds, values.out);
} catch (error) {
  if (!(error instanceof InputError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
