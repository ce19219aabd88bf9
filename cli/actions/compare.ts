import { counted } from "../../client/text.ts";
import { type FigureCell, figureRows } from "../../harness/report/figures.ts";
import { Recorder } from "../../harness/report/recorder.ts";
import { type RecordedRun, type VariantReport, variantReportOf } from "../../harness/report/report.ts";
import type { ScenarioVariant } from "../../harness/report/variants.ts";
import type { Scenario } from "../../harness/scenario/load.ts";
import { Simulation, type Summary } from "../../harness/sim/simulation.ts";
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

function formatCell({ mean, range, change }: FigureCell): string {
  return [mean, range && `(${range})`, change && `[${change.text}]`].filter(Boolean).join(" ");
}

function formatComparison(reports: readonly VariantReport[], seeds: readonly number[]): string {
  const rows = figureRows(reports.map(({ figures }) => figures));
  const table = formatTable(
    ["", ...reports.map(({ name }) => name)],
    rows.map(({ label, cells }) => [label, ...cells.map(formatCell)]),
  );
  const method =
    seeds.length === 1
      ? `With seed ${seeds[0]} alone, so a change may be chance.`
      : `Means and ranges over ${counted(seeds.length, "seed")}, from ${seeds[0]}. In [ ]: the change from the first column, where the ranges do not overlap.`;
  return `${table}\n\n${method}`;
}

export async function compare(path: string, flags: VariantFlags): Promise<void> {
  const { variants, seeds, files, load } = await planRuns("compare", path, flags);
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
  } else print(formatComparison(reports, seeds));
  for (const { name, problems } of reports) for (const problem of problems) notice(`${name}, ${problem}`);
  if (results.some(({ runs }) => runs.some(({ violations }) => violations.length > 0))) process.exitCode = 1;
}
