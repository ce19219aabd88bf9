import { basename } from "node:path";
import { parseArgs } from "node:util";
import type { Roles } from "../../agents/roles.ts";
import { formatTable } from "../../cli/output/table.ts";
import { loadScenario, readScenario } from "../../harness/scenario/load.ts";
import type { Summary } from "../../harness/sim/simulation.ts";
import { InputError } from "../../protocol/errors.ts";
import { play, sum } from "./run.ts";
import { type Replay, replayOf } from "./traces.ts";
import { WITHOUT_FORECASTS } from "./without-forecasts.ts";

// Negotiation against matching:
//   node dist/bench/experiments/negotiation.js [--seeds N] [--load PERCENT] [SCENARIO | FORMAT=TRACE]...

const OWN_SCENARIOS = ["scenarios/large-and-small.yaml", "scenarios/packing/shapes.yaml"];

/** The first is the baseline. */
const VARIANTS: Record<string, { policy: Record<string, string>; roles?: Roles }> = {
  match: { policy: { placement: "match", packing: "spread" } },
  "match, tight": { policy: { placement: "match", packing: "tight" } },
  "negotiate, no forecasts": { policy: { placement: "negotiate", packing: "spread" }, roles: WITHOUT_FORECASTS },
  negotiate: { policy: { placement: "negotiate", packing: "spread" } },
  auto: { policy: { placement: "auto", packing: "spread" } },
};

/** Less is better in each. */
const FIGURES: Record<string, (summary: Summary) => number> = {
  "mean wait s": ({ allocationMs }) => (allocationMs.mean ?? 0) / 1000,
  "p99 wait s": ({ allocationMs }) => (allocationMs.p99 ?? 0) / 1000,
  "pending at end": ({ tasks }) => tasks.pending,
  "overloaded %": ({ nodeShare }) => 100 * nodeShare.overloaded,
  "unallocated GPU %": ({ tasks, packing: { allocated } }) =>
    tasks.pending > 0 && allocated.gpu > 0 ? 100 * (1 - allocated.gpu) : 0,
};

function replayOfArgument(argument: string, load: number | undefined): Promise<Replay> {
  const [, format, file] = /^([\w-]+)=(.+)$/.exec(argument) ?? [];
  if (format && file) return replayOf(format, file, load);
  return Promise.resolve(async (seed, policy) => {
    const set = Object.entries(policy).map(([key, value]) => `policy.${key}=${value}`);
    return loadScenario(await readScenario(argument, [`seed=${seed}`, "expect=", ...set]));
  });
}

/** The mean and the standard deviation, and in how many seeds the figure is below the baseline's. */
function formatFigure(values: readonly number[], baseline: readonly number[] | undefined): string {
  const mean = sum(values) / values.length;
  const deviation = Math.sqrt(sum(values.map((value) => (value - mean) ** 2)) / Math.max(1, values.length - 1));
  const wins = values.filter((value, seed) => value < (baseline?.[seed] ?? 0)).length;
  return `${Number(mean.toPrecision(3))} ± ${Number(Number(deviation.toFixed(4)).toPrecision(2))}${baseline ? ` (${wins})` : ""}`;
}

async function compare(title: string, replay: Replay, seeds: number): Promise<string> {
  const runs: Summary[][] = [];
  for (const { policy, roles } of Object.values(VARIANTS)) {
    const summaries: Summary[] = [];
    for (let seed = 1; seed <= seeds; seed++)
      summaries.push((await play(await replay(seed, policy), { roles })).summary);
    runs.push(summaries);
  }
  const figures = Object.entries(FIGURES).filter(([, figureOf]) => runs.flat().some((run) => figureOf(run) > 0));
  const rows = Object.keys(VARIANTS).map((variant, row) => [
    variant,
    ...figures.map(([, figureOf]) =>
      formatFigure(runs[row]?.map(figureOf) ?? [], row > 0 ? runs[0]?.map(figureOf) : undefined),
    ),
  ]);
  return formatTable([title, ...figures.map(([name]) => name)], rows);
}

const { values, positionals } = parseArgs({
  options: { seeds: { type: "string", default: "10" }, load: { type: "string" } },
  allowPositionals: true,
});
try {
  const seeds = Number(values.seeds);
  const load = values.load === undefined ? undefined : Number(values.load.replace(/%$/, "")) / 100;
  if (!Number.isInteger(seeds) || seeds < 1) throw new InputError("--seeds must be a whole number, from 1");
  if (load !== undefined && !(load >= 0.01 && load <= 1))
    throw new InputError("--load must be a percentage, from 1 to 100");
  for (const argument of positionals.length > 0 ? positionals : OWN_SCENARIOS) {
    process.stdout.write(`${await compare(basename(argument), await replayOfArgument(argument, load), seeds)}\n\n`);
  }
} catch (error) {
  if (!(error instanceof InputError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
