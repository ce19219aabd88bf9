import type { VNode } from "preact";
import { formatCount } from "../../../client/text.ts";
import { BINS_PER_DECADE, type LogHistogram, msAt, positionOf } from "../../../harness/report/distribution.ts";
import { duration, percent } from "./format.ts";
import { type Axis, type Key, Legend, lineThrough, Plot, valueAxis } from "./plot.tsx";

const ROUND_TIMES_MS = [0.1, 1, 10, 100, 1e3, 1e4, 6e4, 6e5, 3.6e6, 3.6e7, 8.64e7, 8.64e8];

/** Spans them all, and at least three decades, so that a few alike times do not fill the width. */
function timeAxis(distributions: readonly LogHistogram[]): Axis {
  const filled = distributions.filter(({ count }) => count > 0);
  const first = Math.min(...filled.map(({ firstBin }) => firstBin));
  const last = Math.max(...filled.map(({ firstBin, counts }) => firstBin + counts.length));
  const margin = Math.max(1, (3 * BINS_PER_DECADE - (last - first)) / 2);
  const [from, to] = filled.length > 0 ? [first - margin, last + margin] : [0, 1];
  const ticks = (most: number): number[] => {
    const kept: number[] = [];
    for (const position of ROUND_TIMES_MS.map(positionOf)) {
      const hasRoom = position - (kept.at(-1) ?? Number.NEGATIVE_INFINITY) >= (0.65 * (to - from)) / most;
      if (position >= from && position <= to && hasRoom) kept.push(position);
    }
    return kept;
  };
  return { from, to, ticks, format: (position) => duration(msAt(position)) };
}

interface HistogramProps {
  readonly distribution: LogHistogram;
  readonly tone: string;
  readonly heightPx: number;
  /** Others that the axes must fit too. */
  readonly beside?: readonly LogHistogram[];
}

export function Histogram({ distribution, tone, heightPx, beside = [] }: HistogramProps): VNode {
  const { firstBin, counts, p50, p90, p99 } = distribution;
  const x = timeAxis([distribution, ...beside]);
  const highest = Math.max(...counts, ...beside.flatMap((other) => other.counts));
  return (
    <>
      <dl class="figures">
        {Object.entries({ median: p50, "90% within": p90, "99% within": p99 }).map(([name, ms]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{duration(ms)}</dd>
          </div>
        ))}
      </dl>
      <Plot
        label="Tasks by their wait to start"
        heightPx={heightPx}
        x={x}
        y={valueAxis(highest, Math.max(1, highest / 4), formatCount)}
        draw={(xOf, yOf) =>
          counts.map((count, offset) => {
            const bin = firstBin + offset;
            const [width, height] = [
              Math.max(1, xOf(bin + 1) - xOf(bin) - 1),
              count && Math.max(1, yOf(0) - yOf(count)),
            ];
            return <rect key={bin} class={`bar is-${tone}`} x={xOf(bin)} y={yOf(0) - height} {...{ width, height }} />;
          })
        }
        readAt={(position) => {
          const bin = Math.floor(position);
          const rows = [{ label: "tasks", tone, value: formatCount(counts[bin - firstBin] ?? 0) }];
          return { at: bin + 0.5, title: `${x.format(bin)} to ${x.format(bin + 1)}`, rows };
        }}
      />
    </>
  );
}

export interface Curve extends Key {
  /** Counted together. */
  readonly distributions: readonly LogHistogram[];
}

function shareBelow({ distributions }: Curve, bin: number): number {
  const sum = (counts: readonly number[]): number => counts.reduce((total, count) => total + count, 0);
  const below = distributions.flatMap(({ firstBin, counts }) => counts.slice(0, Math.max(0, bin - firstBin)));
  return sum(below) / (sum(distributions.map(({ count }) => count)) || 1);
}

/** The share of tasks that had started within each time. */
export function Curves({ curves }: { readonly curves: readonly Curve[] }): VNode {
  const x = timeAxis(curves.flatMap(({ distributions }) => distributions));
  const bins = Array.from(
    { length: Math.floor(x.to) - Math.ceil(x.from) + 1 },
    (_, index) => Math.ceil(x.from) + index,
  );
  return (
    <>
      <Plot
        label="The share of tasks that started within each time"
        heightPx={220}
        x={x}
        y={valueAxis(1, 0.1, percent)}
        draw={(xOf, yOf) =>
          curves.map((curve) => (
            <path
              key={curve.label}
              class={`line is-${curve.tone}`}
              d={lineThrough(bins.map((bin) => [xOf(bin), yOf(shareBelow(curve, bin))]))}
            />
          ))
        }
        readAt={(position) => {
          const at = Math.round(position);
          const rows = curves.map((curve) => ({ ...curve, value: percent(shareBelow(curve, at)) }));
          return { at, title: `Within ${x.format(at)}`, rows };
        }}
      />
      <Legend keys={curves} />
    </>
  );
}
