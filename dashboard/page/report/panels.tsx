import type { VNode } from "preact";
import { counted, formatCount } from "../../../client/text.ts";
import { rounded } from "../../../harness/measure/numbers.ts";
import type { VariantReport } from "../../../harness/report/report.ts";
import { QueueBar, seriesTone } from "../parts/bars.tsx";
import { CLASS_NAMES, CLASSES } from "../parts/classes.ts";
import { Histogram } from "../parts/distribution-charts.tsx";
import { duration, percent } from "../parts/format.ts";
import { Empty } from "../parts/frame.tsx";
import { MoveTable } from "../parts/move-table.tsx";
import { valueAxis } from "../parts/plot.tsx";
import { highestSum, type Series, TimeChart } from "../parts/time-chart.tsx";

const LISTED_MOVES = 6;

/** One card of a run. Beside other runs, it takes the same axes as theirs. */
export interface Panel {
  readonly title: string;
  readonly note: string;
  /** The panel is left out unless this holds for some variant. */
  matters?(variant: VariantReport): boolean;
  draw(variant: VariantReport, all: readonly VariantReport[]): VNode;
}

interface Chart {
  readonly label: string;
  readonly unit: "share" | "count";
  readonly isStacked?: boolean;
  seriesOf(variant: VariantReport): Series[];
}

function overTime(
  { label, unit, isStacked, seriesOf }: Chart,
  variant: VariantReport,
  all: readonly VariantReport[],
): VNode {
  const heights = all.flatMap((each) => {
    const lists = seriesOf(each).map(({ values }) => values);
    return isStacked ? rounded(highestSum(lists)) : lists.flat();
  });
  const formatMean = (mean: number): string => (mean < 10 ? String(rounded(mean, 2)) : formatCount(Math.round(mean)));
  const highest = heights.reduce((most, height) => Math.max(most, height), 0);
  return (
    <TimeChart
      label={label}
      series={seriesOf(variant)}
      isStacked={isStacked}
      intervalMs={variant.summary.overTime.intervalSeconds * 1000}
      endMs={variant.summary.simulatedSeconds * 1000}
      axisEndMs={Math.max(1, ...all.map(({ summary }) => summary.simulatedSeconds * 1000))}
      y={unit === "share" ? valueAxis(Math.max(1, highest), 0.1, percent) : valueAxis(highest, 1, formatMean)}
    />
  );
}

const USE: Chart = {
  label: "Use over time",
  unit: "share",
  seriesOf: ({
    summary: {
      overTime: { utilisation },
    },
    recording: { requested },
  }) =>
    [
      { label: "CPU used", tone: "series-0", values: utilisation.cpu },
      { label: "CPU requested", tone: "series-0", values: requested.cpu, isDashed: true },
      { label: "memory used", tone: "series-1", values: utilisation.memory },
      { label: "memory requested", tone: "series-1", values: requested.memory, isDashed: true },
    ].filter(({ values }) => values.some(Boolean)),
};

const NODE_CLASSES: Chart = {
  label: "Node classes over time",
  unit: "share",
  isStacked: true,
  seriesOf: ({ summary }) =>
    CLASS_NAMES.toReversed().map((name) => ({
      label: CLASSES[name].label,
      tone: name,
      values: summary.overTime.nodeShare[name],
    })),
};

const TASKS: Chart = {
  label: "Tasks over time",
  unit: "count",
  isStacked: true,
  seriesOf: ({ recording }) => [
    { label: "running", tone: "running", values: recording.runningTasks },
    { label: "waiting for their first start", tone: "pending", values: recording.waitingTasks },
  ],
};

function queuesIn({ summary }: VariantReport): [name: string, figures: VariantReport["summary"]["queues"][string]][] {
  return Object.entries(summary.queues).filter(([, { share, use }]) => share !== null || use > 0);
}

const QUEUES: Chart = {
  label: "Queues over time",
  unit: "share",
  isStacked: true,
  seriesOf: (variant) =>
    queuesIn(variant).map(([label], position) => ({
      label,
      tone: seriesTone(position),
      values: variant.summary.overTime.queues[label] ?? [],
    })),
};

const MOVES: Chart = {
  label: "Moves over time",
  unit: "count",
  seriesOf: ({ recording }) => [{ label: "moves begun", tone: "moving", values: recording.movesBegun }],
};

function drawWaits({ recording: { waits } }: VariantReport, all: readonly VariantReport[]): VNode {
  if (waits.count === 0) return <Empty>No task started.</Empty>;
  const others = all.map(({ recording }) => recording.waits);
  return <Histogram distribution={waits} tone="series-0" heightPx={156} beside={others} />;
}

function drawShares(variant: VariantReport): VNode {
  return (
    <>
      {queuesIn(variant).map(([name, { share, use }], position) => (
        <QueueBar key={name} name={name} position={position} use={use} share={share ?? undefined} />
      ))}
    </>
  );
}

function drawMoves({ recording: { moves }, summary: { migrations } }: VariantReport): VNode {
  if (moves.length === 0) return <Empty>No task moved.</Empty>;
  const { completed, forced, resumed, megabytes } = migrations;
  return (
    <>
      <MoveTable moves={moves.slice(0, LISTED_MOVES)} formatTime={duration} />
      <small>
        In all, {counted(completed, "move")} sent {formatCount(Math.round(megabytes))} MB.
        {resumed > 0 && ` ${formatCount(resumed)} more failed, and went on at the source.`}
        {forced > 0 && ` ${counted(forced, "task")} got onto a node by force.`}
      </small>
    </>
  );
}

const hasQueues = (variant: VariantReport): boolean => queuesIn(variant).length > 1;
const hasMoves = ({ recording }: VariantReport): boolean => recording.moves.length > 0;

function chartPanel(chart: Chart, note: string, matters?: Panel["matters"]): Panel {
  return { title: chart.label, note, matters, draw: (variant, all) => overTime(chart, variant, all) };
}

export const PANELS: readonly Panel[] = [
  chartPanel(USE, "of the cluster's capacity"),
  chartPanel(NODE_CLASSES, "of the nodes that are up"),
  chartPanel(TASKS, ""),
  { title: "Wait to start", note: "tasks, by the time since their submission", draw: drawWaits },
  chartPanel(QUEUES, "their part of the cluster", hasQueues),
  { title: "Queues against their shares", note: "on average", matters: hasQueues, draw: drawShares },
  chartPanel(MOVES, "in each interval", hasMoves),
  { title: "First moves", note: "", matters: hasMoves, draw: drawMoves },
];
