import { didYouMean } from "../../client/files/check.ts";
import { counted } from "../../client/text.ts";
import { FIGURE_NAMES, type FigureCell, type FigureName, figureRows } from "../../harness/report/figures.ts";
import { Recorder } from "../../harness/report/recorder.ts";
import { type RecordedRun, type VariantReport, variantReportOf } from "../../harness/report/report.ts";
import type { ScenarioVariant } from "../../harness/report/variants.ts";
import type { Scenario, ScenarioDocument } from "../../harness/scenario/load.ts";
import { Simulation, type Summary } from "../../harness/sim/simulation.ts";
import { InputError } from "../../protocol/errors.ts";
import { quoted } from "../../protocol/units.ts";
import { notice, print, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { problemsOf } from "../output/summary.ts";
import { formatTable } from "../output/table.ts";
import { openOutputs } from "./scenario-files.ts";
import { planRuns, type VariantFlags } from "./variants.ts";

async function play(scenario: Scenario, onProgress: (fraction: number) => void): Promise<RecordedRun> {
  let recorder!: Recorder;
  const simulation = new Simulation(scenario, {
    onProgress,
    observe(facts) {
      recorder = new Recorder(facts, scenario.topology.nodeCount);
    },
  });
  return { summary: await simulation.run(), recording: recorder.finish() };
}

function figuresChosenIn({ value, errorAt }: ScenarioDocument): FigureName[] {
  return value.compare.figures.map((text, index) => {
    const name = FIGURE_NAMES.find((known) => known === text);
    if (name) return name;
    const hint = didYouMean(text, FIGURE_NAMES) ?? `the figures are ${FIGURE_NAMES.join(", ")}`;
    throw errorAt(["compare", "figures", index], `${quoted(text)} is not a figure; ${hint}`);
  });
}

function formatCell({ mean, range, change }: FigureCell): string {
  return [mean, range && `(${range})`, change && `[${change.text}]`].filter(Boolean).join(" ");
}

function transposed(grid: readonly string[][]): string[][] {
  return (grid[0] ?? []).map((_, column) => grid.map((row) => row[column] ?? ""));
}

function formatComparison(
  reports: readonly VariantReport[],
  seeds: readonly number[],
  chosen: readonly FigureName[],
): string {
  const grid = [
    ["", ...reports.map(({ name }) => name)],
    ...figureRows(
      reports.map(({ figures }) => figures),
      chosen,
    ).map(({ label, cells }) => [label, ...cells.map(formatCell)]),
  ];
  // The longer list goes down the side.
  const [headings = [], ...rows] = reports.length < grid.length ? grid : transposed(grid);
  const table = formatTable(headings, rows);
  const method =
    seeds.length === 1
      ? `With seed ${seeds[0]} alone, so a change may be chance.`
      : `Means and ranges over ${counted(seeds.length, "seed")}, from ${seeds[0]}. In [ ]: the change from the first variant, where the ranges do not overlap.`;
  return `${table}\n\n${method}`;
}

export async function compare(path: string, flags: VariantFlags): Promise<void> {
  const { document, variants, seeds, files, load } = await planRuns("compare", path, flags, {
    axesIn: ({ compare }) => compare.vary,
  });
  if (variants.length < 2) {
    throw new InputError("there is nothing to compare; give --vary PATH=A,B, or the scenario a compare.vary");
  }
  const chosen = figuresChosenIn(document);
  const [firstSeed] = seeds;
  const seedCount = seeds.length;
  const outputs = openOutputs(path, { files }, flags);

  const bar = new ProgressBar();
  const results: { variant: ScenarioVariant; report: VariantReport; runs: Summary[] }[] = [];
  for (const variant of variants) {
    const playSeed = async (seed: number): Promise<RecordedRun> => {
      const done = results.length * seedCount + seed - firstSeed;
      const show = (fraction: number): void =>
        bar.update((done + fraction) / (variants.length * seedCount), `${variant.name}, seed ${seed}`);
      show(0);
      return play(await load(variant, seed), show);
    };
    const runs: [RecordedRun, ...RecordedRun[]] = [await playSeed(firstSeed)];
    for (const seed of seeds.slice(1)) runs.push(await playSeed(seed));
    results.push({
      variant,
      report: variantReportOf(variant.name, runs, problemsOf),
      runs: runs.map(({ summary }) => summary),
    });
  }
  bar.clear();

  const reports = results.map(({ report }) => report);
  outputs.writeReport(reports);
  if (flags.json) {
    const listed = results.map(({ variant, report, runs }) => ({
      name: variant.name,
      set: variant.overrides,
      figures: report.figures,
      runs,
    }));
    printJson({ seeds, variants: listed });
  } else print(formatComparison(reports, seeds, chosen));
  for (const { name, problems } of reports) for (const problem of problems) notice(`${name}, ${problem}`);
  if (results.some(({ runs }) => runs.some(({ violations }) => violations.length > 0))) process.exitCode = 1;
}
