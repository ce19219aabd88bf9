import { counted, formatCount } from "../../client/text.ts";
import { percentilesOf } from "../../harness/measure/numbers.ts";
import type { ScenarioVariant } from "../../harness/report/variants.ts";
import { checkIsCompactable, compact as compactOnce, type Trial } from "../../harness/sim/compaction.ts";
import { formatPercent } from "../../protocol/units.ts";
import { notice, print, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { problemsOf } from "../output/summary.ts";
import { formatTable, type TableCell } from "../output/table.ts";
import { planRuns, type VariantFlags } from "./variants.ts";

/** A count is null where all the scenario's nodes are too few. */
interface Result {
  readonly name: string;
  readonly set: readonly string[];
  readonly startingNodes: number;
  /** The 90th percentile of the trials. */
  readonly nodes: number | null;
  readonly least: number | null;
  readonly most: number | null;
  readonly trials: readonly { seed: number; nodes: number | null; limitedBy: string[] }[];
}

function resultOf({ name, overrides }: ScenarioVariant, startingNodes: number, trials: readonly Trial[]): Result {
  const counts = trials.map(({ nodes }) => nodes ?? startingNodes + 1);
  const known = (count: number | null): number | null => (count !== null && count <= startingNodes ? count : null);
  return {
    name,
    set: overrides,
    startingNodes,
    nodes: known(percentilesOf(counts).p90),
    least: known(Math.min(...counts)),
    most: known(Math.max(...counts)),
    trials: trials.map(({ seed, nodes, failed }) => ({ seed, nodes, limitedBy: failed ? problemsOf(failed) : [] })),
  };
}

function rowOf({ name, startingNodes, nodes, least, most, trials }: Result, first: Result | undefined): TableCell[] {
  const format = (count: number | null): string =>
    count === null ? `over ${formatCount(startingNodes)}` : formatCount(count);
  const change = nodes && first?.nodes ? nodes / first.nodes - 1 : 0;
  return [
    name,
    format(nodes),
    least === most ? undefined : `${format(least)} to ${format(most)}`,
    change === 0 ? undefined : `${change > 0 ? "+" : ""}${formatPercent(change, 0)}`,
    trials.find((trial) => trial.nodes === nodes)?.limitedBy[0] ?? "no more nodes can be taken away",
  ];
}

export async function compact(path: string, flags: VariantFlags): Promise<void> {
  const { variants, seeds, load } = await planRuns("compact", path, flags, { check: checkIsCompactable });
  const bar = new ProgressBar();
  const results: Result[] = [];
  const violations: string[] = [];
  for (const variant of variants) {
    const trials: Trial[] = [];
    let startingNodes = 0;
    for (const seed of seeds) {
      const scenario = await load(variant, seed);
      startingNodes = scenario.topology.nodeCount;
      const done = (results.length * seeds.length + trials.length) / (variants.length * seeds.length);
      const show = (nodes: number): void =>
        bar.update(done, `${variant.name}, seed ${seed}, ${counted(nodes, "node")}`);
      trials.push(await compactOnce(scenario, trials.at(-1)?.nodes ?? undefined, show));
    }
    results.push(resultOf(variant, startingNodes, trials));
    for (const run of trials.flatMap(({ broken }) => broken)) {
      violations.push(`${variant.name}, seed ${run.seed}, on ${counted(run.nodes, "node")}: ${problemsOf(run)[0]}`);
    }
  }
  bar.clear();

  if (flags.json) printJson({ seeds, variants: results });
  else {
    const rows = results.map((result) => rowOf(result, results[0]));
    print(formatTable(["", "NODES", "RANGE", "CHANGE", "WITH FEWER"], rows));
    const orders =
      seeds.length === 1 ? "in one random order" : `as the 90th percentile of ${seeds.length} random orders`;
    print(`\nThe fewest nodes that meet the expectations, ${orders} of taking them away.`);
  }
  for (const violation of violations) notice(violation);
  if (violations.length > 0 || results.every(({ nodes }) => nodes === null)) process.exitCode = 1;
}
