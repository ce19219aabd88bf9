import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { useWidth } from "./use-width.ts";

const MARGIN = { top: 8, right: 14, bottom: 22, left: 44 };
const MIN_TICK_GAP_PX = 56;

export interface Axis {
  readonly from: number;
  readonly to: number;
  /** The values to label, if there is room for `most` of them. */
  ticks(most: number): readonly number[];
  format(value: number): string;
}

export type Scale = (value: number) => number;

export interface Key {
  readonly label: string;
  readonly tone: string;
  readonly isDashed?: boolean;
}

interface Tooltip {
  readonly at: number;
  readonly title: string;
  readonly rows: readonly (Key & { readonly value: string })[];
}

export function multiplesOf(step: number, from: number, to: number): number[] {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

/** From 0 to a round number at or above `highest`, in steps of at least `minStep`. */
export function valueAxis(highest: number, minStep: number, format: Axis["format"]): Axis {
  const wanted = Math.max(highest / 5, minStep);
  const decade = 10 ** Math.floor(Math.log10(wanted));
  const step = [1, 2, 5].map((factor) => factor * decade).find((each) => each >= wanted - 1e-9) ?? 10 * decade;
  const to = Math.max(1, Math.ceil(highest / step - 1e-9)) * step;
  return { from: 0, to, ticks: () => multiplesOf(step, 0, to), format };
}

export function lineThrough(points: readonly (readonly [number, number])[]): string {
  return points.map(([x, y], index) => `${index === 0 ? "M" : "L"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
}

export function Legend({ keys }: { readonly keys: readonly Key[] }): VNode {
  return (
    <div class="legend">
      {keys.map(({ label, tone, isDashed }) => (
        <span key={label} class={`is-${tone}${isDashed ? " dashed" : ""}`}>
          {label}
        </span>
      ))}
    </div>
  );
}

interface PlotProps {
  readonly label: string;
  readonly heightPx: number;
  readonly x: Axis;
  readonly y: Axis;
  draw(x: Scale, y: Scale): ComponentChildren;
  /** What to say when the pointer is at this value of `x`. */
  readAt(value: number): Tooltip | undefined;
}

/** Axes, a grid and a read-out under the pointer, around what `draw` makes. */
export function Plot({ label, heightPx, x, y, draw, readAt }: PlotProps): VNode {
  const [frame, width] = useWidth();
  const [pointedAt, setPointedAt] = useState<number>();
  const [right, bottom] = [Math.max(width - MARGIN.right, MARGIN.left + 1), heightPx - MARGIN.bottom];
  const perPixel = (x.to - x.from || 1) / (right - MARGIN.left);
  const xOf: Scale = (value) => MARGIN.left + (value - x.from) / perPixel;
  const yOf: Scale = (value) => bottom - ((value - y.from) / (y.to - y.from)) * (bottom - MARGIN.top);
  const reading = pointedAt === undefined ? undefined : readAt(Math.min(x.to, Math.max(x.from, pointedAt)));
  const readAtPx = reading ? xOf(reading.at) : 0;
  return (
    <div
      ref={frame}
      class="plot"
      onPointerMove={({ clientX, currentTarget }) =>
        setPointedAt(x.from + (clientX - currentTarget.getBoundingClientRect().left - MARGIN.left) * perPixel)
      }
      onPointerLeave={() => setPointedAt(undefined)}
    >
      <svg height={heightPx} role="img" aria-label={label}>
        {y.ticks(5).map((tick) => (
          <g key={tick} transform={`translate(0 ${Math.round(yOf(tick)) + 0.5})`}>
            <line class="grid" x1={MARGIN.left} x2={right} />
            <text x={MARGIN.left - 8} dy="0.32em" text-anchor="end">
              {y.format(tick)}
            </text>
          </g>
        ))}
        {x.ticks(Math.max(2, (right - MARGIN.left) / MIN_TICK_GAP_PX)).map((tick) => (
          <text key={tick} x={xOf(tick)} y={heightPx - 5} text-anchor="middle">
            {x.format(tick)}
          </text>
        ))}
        {draw(xOf, yOf)}
        {reading && <line class="cursor" x1={readAtPx} x2={readAtPx} y1={MARGIN.top} y2={bottom} />}
      </svg>
      {reading && (
        <div class={readAtPx > width / 2 ? "reading flipped" : "reading"} style={{ left: `${readAtPx}px` }}>
          <b>{reading.title}</b>
          {reading.rows.map(({ label: name, tone, value }) => (
            <span key={name} class={`is-${tone}`}>
              {name} <b>{value}</b>
            </span>
          ))}
        </div>
      )}
    </div>
  );
}
