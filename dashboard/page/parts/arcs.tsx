import type { RefObject, VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import type { MoveRow } from "../../../harness/report/shapes.ts";

const MAX_ARCS = 60;
const CARD_INSET_PX = 17;

interface Point {
  readonly x: number;
  readonly y: number;
}

interface Arc {
  readonly move: MoveRow;
  readonly from: Point;
  readonly to: Point;
}

/** Where an arc meets a node: the free corner of a card, or the middle of a small tile. */
function anchorOf(map: HTMLElement, node: string): Point | undefined {
  const tile = map.querySelector(`[data-node="${CSS.escape(node)}"]`)?.getBoundingClientRect();
  if (!tile) return undefined;
  const { left, top } = map.getBoundingClientRect();
  const inset = map.classList.contains("cards") ? CARD_INSET_PX : tile.height / 2;
  return { x: tile.right - inset - left, y: tile.top + inset - top };
}

function pathOf({ from, to }: Arc): string {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  // It bows upwards, or to the side between nodes that are one above the other.
  const bow = (Math.min(90, 24 + length / 5) / length) * (to.x >= from.x ? 1 : -1);
  const control = `${(from.x + to.x) / 2 + (to.y - from.y) * bow} ${(from.y + to.y) / 2 - (to.x - from.x) * bow}`;
  return `M${from.x} ${from.y}Q${control} ${to.x} ${to.y}`;
}

interface ArcsProps {
  readonly map: RefObject<HTMLElement | null>;
  readonly moves: readonly MoveRow[];
  /** The tiles lie elsewhere when this changes. */
  readonly width: number;
}

/** Draws moves over the tiles of a map. */
export function Arcs({ map, moves, width }: ArcsProps): VNode {
  const [arcs, setArcs] = useState<readonly Arc[]>([]);
  useLayoutEffect(() => {
    const element = map.current;
    const arcOf = (move: MoveRow): Arc[] => {
      const [from, to] = element ? [anchorOf(element, move.from), anchorOf(element, move.to)] : [];
      return from && to ? [{ move, from, to }] : [];
    };
    setArcs(moves.slice(0, MAX_ARCS).flatMap(arcOf));
  }, [map, moves, width]);
  return (
    <svg class="arcs" aria-hidden="true">
      <marker id="arrow" viewBox="0 0 10 10" refX="7" refY="5" markerWidth="5" markerHeight="5" orient="auto">
        <path d="M0 0L10 5L0 10z" />
      </marker>
      {arcs.map((arc) => (
        <g key={arc.move.key} class={`arc ${arc.move.state}`}>
          <path class="halo" d={pathOf(arc)} />
          <path d={pathOf(arc)} marker-end="url(#arrow)" />
          <circle cx={arc.from.x} cy={arc.from.y} r="3.5" />
        </g>
      ))}
    </svg>
  );
}
