import { parseArgs } from "node:util";
import { formatTable } from "../../cli/output/table.ts";
import { backups, givingWay, harvest } from "./capacity.ts";
import { noEstimates } from "./no-estimates.ts";
import { type Experiment, type ExperimentFigures, sum } from "./run.ts";
import { parsync, shortAndLong, sparrow, tarcil } from "./strategies.ts";
import { victims } from "./victims.ts";

// Scenarios beside their papers' baselines: node dist/bench/experiments/main.js [--seeds N] [NAME...]

const EXPERIMENTS: Record<string, Experiment> = {
  "giving-way": givingWay,
  victims,
  "no-estimates": noEstimates,
  harvest,
  backups,
  sparrow,
  "short-and-long": shortAndLong,
  tarcil,
  parsync,
};

function formatSpread(values: readonly number[]): string {
  const [mean, least, most] = [sum(values) / values.length, Math.min(...values), Math.max(...values)].map((value) =>
    Number(value.toPrecision(3)),
  );
  return least === most ? `${mean}` : `${mean} (${least}-${most})`;
}

const { values, positionals } = parseArgs({
  options: { seeds: { type: "string", default: "5" } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !Object.hasOwn(EXPERIMENTS, name));
if (unknown !== undefined) {
  console.error(`There is no experiment ${unknown}. Choose from: ${Object.keys(EXPERIMENTS).join(", ")}.`);
  process.exit(2);
}
for (const [name, experiment] of Object.entries(EXPERIMENTS)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  const runs: Record<string, ExperimentFigures>[] = [];
  for (let seed = 1; seed <= Number(values.seeds); seed++) runs.push(await experiment(seed));
  const variants = Object.entries(runs[0] ?? {});
  const keys = Object.keys(variants[0]?.[1] ?? {});
  const rows = variants.map(([variant]) => [
    variant,
    ...keys.map((key) => formatSpread(runs.map((run) => run[variant]?.[key] ?? Number.NaN))),
  ]);
  process.stdout.write(`${formatTable([name, ...keys], rows)}\n\n`);
}
