import { formatCount } from "../../client/text.ts";
import { formatDuration, formatPercent } from "../../protocol/units.ts";
import { recordOf, rounded } from "../measure/numbers.ts";
import type { Summary } from "../sim/simulation.ts";

interface Figure {
  readonly label: string;
  readonly format: (value: number) => string;
  /** Absent if neither direction is better. */
  readonly better?: "less" | "more";
  read(summary: Summary): number | null;
}

function formatMean(count: number): string {
  return count < 100 ? String(rounded(count, 1)) : formatCount(Math.round(count));
}

const count = (label: string, read: Figure["read"], better?: Figure["better"]): Figure => ({
  label,
  read,
  better,
  format: formatMean,
});
const share = (label: string, read: Figure["read"], better?: Figure["better"]): Figure => ({
  label,
  read,
  better,
  format: (fraction) => formatPercent(fraction, fraction < 0.01 ? 3 : 1),
});
const time = (label: string, read: Figure["read"], msPerUnit: number): Figure => ({
  label,
  read,
  better: "less",
  format: (value) => formatDuration(value * msPerUnit),
});

/** What a comparison lists. Each key is the figure's path in a summary, or the sum of what is there. */
const FIGURES = {
  nodes: count("Nodes", ({ nodes }) => nodes),
  simulatedSeconds: time("Simulated time", ({ simulatedSeconds }) => simulatedSeconds, 1000),
  "tasks.succeeded": count("Tasks succeeded", ({ tasks }) => tasks.succeeded, "more"),
  "tasks.failed": count("Tasks failed", ({ tasks }) => tasks.failed, "less"),
  "tasks.pending": count("Tasks left waiting", ({ tasks }) => tasks.pending, "less"),
  "allocationMs.mean": time("Wait to start, mean", ({ allocationMs: ms }) => (ms.p50 === null ? null : ms.mean), 1),
  "allocationMs.p50": time("Wait to start, p50", ({ allocationMs }) => allocationMs.p50, 1),
  "allocationMs.p90": time("Wait to start, p90", ({ allocationMs }) => allocationMs.p90, 1),
  "allocationMs.p99": time("Wait to start, p99", ({ allocationMs }) => allocationMs.p99, 1),
  "allocationMs.max": time("Wait to start, most", ({ allocationMs: ms }) => (ms.p50 === null ? null : ms.max), 1),
  "jobCompletionSeconds.short.p50": time("Short jobs, p50", (run) => run.jobCompletionSeconds.short.p50, 1000),
  "jobCompletionSeconds.short.p99": time("Short jobs, p99", (run) => run.jobCompletionSeconds.short.p99, 1000),
  "jobCompletionSeconds.long.p50": time("Long jobs, p50", (run) => run.jobCompletionSeconds.long.p50, 1000),
  "jobCompletionSeconds.long.p99": time("Long jobs, p99", (run) => run.jobCompletionSeconds.long.p99, 1000),
  "utilisation.cpu": share("CPU used", ({ utilisation }) => utilisation.cpu),
  "utilisation.memory": share("Memory used", ({ utilisation }) => utilisation.memory),
  "nodeShare.idle": share("Node time idle", ({ nodeShare }) => nodeShare.idle),
  "nodeShare.proportional": share("Node time proportional", ({ nodeShare }) => nodeShare.proportional),
  "nodeShare.disproportional": share("Node time disproportional", ({ nodeShare }) => nodeShare.disproportional),
  "nodeShare.tight": share("Node time tight", ({ nodeShare }) => nodeShare.tight),
  "nodeShare.superTight": share("Node time super-tight", ({ nodeShare }) => nodeShare.superTight),
  "nodeShare.overloaded": share("Node time overloaded", ({ nodeShare }) => nodeShare.overloaded, "less"),
  "overload.avoidable": share("Overloaded, with room in the cluster", ({ overload }) => overload.avoidable, "less"),
  "migrations.completed": count("Moves", ({ migrations }) => migrations.completed),
  "migrations.megabytes": count("Moved, MB", ({ migrations }) => migrations.megabytes),
  "migrations.megabytesPerMinute": count("Moved, MB a minute", ({ migrations }) => migrations.megabytesPerMinute),
  "placement.preemptions": count("Preemptions", ({ placement }) => placement.preemptions),
  "busy.globalMaster.peak": share("Global master's peak", ({ busy }) => busy.globalMaster.peak),
  "busy.localMaster.peak": share("Local master's peak", ({ busy }) => busy.localMaster.peak),
  messages: count("Messages", ({ messages }) => Object.values(messages).reduce((sum, sent) => sum + sent, 0)),
} satisfies Record<string, Figure>;
export type FigureName = keyof typeof FIGURES;

/** Over the seeds that had something to measure. */
interface Spread {
  readonly mean: number;
  readonly min: number;
  readonly max: number;
}
export type Figures = Readonly<Record<FigureName, Spread | null>>;

export const FIGURE_NAMES = Object.keys(FIGURES) as readonly FigureName[];

export function figuresOf(runs: readonly Summary[]): Figures {
  return recordOf(FIGURE_NAMES, (name) => {
    const values = runs.flatMap((run) => FIGURES[name].read(run) ?? []);
    if (values.length === 0) return null;
    const mean = rounded(values.reduce((sum, value) => sum + value, 0) / values.length, 9);
    return { mean, min: Math.min(...values), max: Math.max(...values) };
  });
}

export interface FigureCell {
  readonly mean: string;
  /** From the lowest seed to the highest, where they differ. */
  readonly range?: string;
  /** Against the first variant, and only where their ranges do not overlap. */
  readonly change?: { readonly text: string; readonly isBetter?: boolean };
}

function changeOf({ better }: Figure, spread: Spread, base: Spread | null | undefined): FigureCell["change"] {
  if (!base || (spread.min <= base.max && spread.max >= base.min)) return undefined;
  const factor = spread.mean / base.mean;
  if (Math.abs(factor - 1) < 0.005) return undefined;
  const relative = factor >= 3 ? `x${formatMean(factor)}` : `${factor > 1 ? "+" : ""}${formatPercent(factor - 1, 0)}`;
  return { text: base.mean === 0 ? "up from 0" : relative, isBetter: better && factor < 1 === (better === "less") };
}

/** A row for each chosen figure, or with none chosen for each that is nonzero in some variant. */
export function figureRows(
  variants: readonly Figures[],
  chosen: readonly FigureName[] = [],
): { label: string; cells: FigureCell[] }[] {
  const isNonzero = (name: FigureName): boolean => variants.some((figures) => figures[name]?.max);
  return (chosen.length > 0 ? chosen : FIGURE_NAMES.filter(isNonzero)).map((name) => {
    const figure = FIGURES[name];
    const cells = variants.map(({ [name]: spread }): FigureCell => {
      if (!spread) return { mean: "-" };
      const [min, max] = [figure.format(spread.min), figure.format(spread.max)];
      const change = changeOf(figure, spread, variants[0]?.[name]);
      return { mean: figure.format(spread.mean), range: min === max ? undefined : `${min} to ${max}`, change };
    });
    return { label: figure.label, cells };
  });
}
