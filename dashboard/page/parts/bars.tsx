import type { VNode } from "preact";
import type { Fill } from "../../../harness/report/shapes.ts";
import { extent, percent } from "./format.ts";

/** Use as a solid bar, over a paler one that ends at what is requested. */
export function Meter({ fill: [used, requested] }: { readonly fill: Fill }): VNode {
  return <span class="meter" style={{ "--used": extent(used), "--requested": extent(requested) }} />;
}

/** Parts of a whole, side by side. The keys are tones. */
export function Stack({ counts }: { readonly counts: readonly (readonly [tone: string, count: number])[] }): VNode {
  return (
    <span class="stack">
      {counts.map(([tone, count]) => count > 0 && <i key={tone} class={`is-${tone}`} style={{ flexGrow: count }} />)}
    </span>
  );
}

interface QueueBarProps {
  readonly name: string;
  readonly position: number;
  readonly use?: number;
  readonly share?: number;
  readonly note?: string;
}

export function QueueBar({ name, position, use, share, note }: QueueBarProps): VNode {
  return (
    <div class={`queue is-${seriesTone(position)}`}>
      <b>{name}</b>
      <span class="figure">
        {use === undefined ? "–" : percent(use)}
        <span class="note">{share === undefined ? ", no share" : ` for a share of ${percent(share)}`}</span>
      </span>
      <span class="track">
        <Meter fill={[use ?? 0, 0]} />
        {share !== undefined && <i class="mark" style={{ left: extent(share) }} />}
      </span>
      {note && <span class="note">{note}</span>}
    </div>
  );
}

const SERIES_TONES = 6;

export function seriesTone(position: number): string {
  return `series-${position % SERIES_TONES}`;
}
