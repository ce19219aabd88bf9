import type { VNode } from "preact";
import { duration } from "./format.ts";
import { type Axis, type Key, Legend, lineThrough, multiplesOf, Plot, type Scale } from "./plot.tsx";

const ROUND_SECONDS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1_800, 3_600, 7_200, 21_600, 43_200];
const ROUND_DAYS = [1, 2, 5, 10, 20, 50, 100, 1_000];
const ROUND_STEPS_MS = [...ROUND_SECONDS, ...ROUND_DAYS.map((days) => days * 86_400)].map((seconds) => seconds * 1000);

export interface Series extends Key {
  /** One for each interval from the start. */
  readonly values: readonly number[];
}

interface TimeChartProps {
  readonly label: string;
  readonly series: readonly Series[];
  readonly intervalMs: number;
  readonly endMs: number;
  /** Where the axis ends, which is later than `endMs` beside a longer run. */
  readonly axisEndMs: number;
  readonly y: Axis;
  readonly isStacked?: boolean;
}

/** The height of the tallest stack. */
export function highestSum(series: readonly (readonly number[])[]): number {
  const sums = series[0]?.map((_, index) => series.reduce((sum, values) => sum + (values[index] ?? 0), 0));
  return Math.max(0, ...(sums ?? []));
}

export function TimeChart({ label, series, intervalMs, endMs, axisEndMs, y, isStacked }: TimeChartProps): VNode {
  const x: Axis = {
    from: 0,
    to: axisEndMs,
    ticks: (most) => multiplesOf(ROUND_STEPS_MS.find((step) => axisEndMs / step <= most) ?? axisEndMs, 0, axisEndMs),
    format: duration,
  };
  const count = series[0]?.values.length ?? 0;
  const middleOf = (index: number): number => (index * intervalMs + Math.min(endMs, (index + 1) * intervalMs)) / 2;
  const draw = (xOf: Scale, yOf: Scale): VNode[] => {
    const pointsOf = (values: readonly number[]): [number, number][] => [
      [xOf(0), yOf(values[0] ?? 0)],
      ...values.map((value, index): [number, number] => [xOf(middleOf(index)), yOf(value)]),
      [xOf(endMs), yOf(values.at(-1) ?? 0)],
    ];
    let floor: readonly number[] = new Array(count).fill(0);
    return series.map(({ label: key, tone, isDashed, values }) => {
      const below = floor;
      const top = values.map((value, index) => value + (below[index] ?? 0));
      if (isStacked) floor = top;
      const area = lineThrough([...pointsOf(top), ...pointsOf(below).reverse()]);
      return (
        <g key={key} class={`is-${tone}`}>
          {!isDashed && <path class={isStacked ? "area" : "area faint"} d={area} />}
          {!isStacked && <path class={isDashed ? "line dashed" : "line"} d={lineThrough(pointsOf(top))} />}
        </g>
      );
    });
  };
  return (
    <>
      <Plot
        label={label}
        heightPx={180}
        x={x}
        y={y}
        draw={draw}
        readAt={(atMs) => {
          const index = Math.min(count - 1, Math.floor(atMs / intervalMs));
          const rows = series.map((each) => ({ ...each, value: y.format(each.values[index] ?? 0) }));
          return index < 0 ? undefined : { at: middleOf(index), title: duration(middleOf(index)), rows };
        }}
      />
      <Legend keys={series} />
    </>
  );
}
