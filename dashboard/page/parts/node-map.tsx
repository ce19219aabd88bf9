import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { counted, formatCount } from "../../../client/text.ts";
import type { Fill, MoveRow, Tile } from "../../../harness/report/shapes.ts";
import type { NodeClass } from "../../../policy/node-class.ts";
import type { CellRow } from "../../views.ts";
import { Arcs } from "./arcs.tsx";
import { Meter } from "./bars.tsx";
import { CLASS_NAMES, CLASSES } from "./classes.ts";
import { extent, percent } from "./format.ts";
import { useWidth } from "./use-width.ts";

const MAX_CARDS = 24;
/** Tiles shrink so that the map keeps about this height. */
const MAP_HEIGHT_PX = 340;
const TILE_PX = { least: 10, most: 52 };

function toneOf({ state, class: nodeClass }: Tile): string {
  return state === "silent" ? "silent" : nodeClass;
}

function describe({ name, state, class: nodeClass, tasks, cpu, memory }: Tile): string {
  if (state === "silent") return `${name} does not answer`;
  const fill = (label: string, [used, requested]: Fill): string =>
    `\n${label}: ${percent(used)} used, ${percent(requested)} requested`;
  const head = `${name}: ${CLASSES[nodeClass].label}, ${counted(tasks, "task")}${state === "ready" ? "" : `, ${state}`}`;
  return head + fill("CPU", cpu) + (memory ? fill("Memory", memory) : "");
}

function CardFace({ tile: { name, state, class: nodeClass, tasks, cpu, memory } }: { readonly tile: Tile }): VNode {
  const row = (label: string, fill: Fill): VNode => (
    <span class="gauge">
      {label}
      <Meter fill={fill} />
      <span>{percent(fill[0])}</span>
    </span>
  );
  return (
    <>
      <b>{name}</b>
      <span class="kind">
        <em>{state === "ready" ? CLASSES[nodeClass].label : state}</em>
        {tasks > 0 && counted(tasks, "task")}
      </span>
      {row("cpu", cpu)}
      {memory && row("mem", memory)}
    </>
  );
}

/** One element for each node, which is what keeps thousands of them quick. */
function levelsOf({ cpu, memory = cpu }: Tile): string {
  return `--cpu:${extent(cpu[0])};--cpu-asked:${extent(cpu[1])};--memory:${extent(memory[0])};--memory-asked:${extent(memory[1])}`;
}

interface NodeMapProps {
  readonly cells: readonly CellRow[];
  readonly tiles: readonly Tile[];
  readonly moves: readonly MoveRow[];
  /** What to show under the map while a node is chosen. */
  detailOf?(tile: Tile): ComponentChildren;
}

export function NodeMap({ cells, tiles, moves, detailOf }: NodeMapProps): VNode {
  const [map, width] = useWidth();
  const [singled, setSingled] = useState<NodeClass>();
  const [chosenName, setChosenName] = useState<string>();
  const chosen = tiles.find(({ name }) => name === chosenName);
  const areCards = tiles.length <= MAX_CARDS;
  const tilePx = Math.floor(Math.sqrt((0.62 * width * MAP_HEIGHT_PX) / tiles.length));
  const choose = ({ currentTarget }: Event): void => {
    const { node } = (currentTarget as HTMLElement).dataset;
    setChosenName(node === chosenName ? undefined : node);
  };
  const tileView = (tile: Tile): VNode => (
    <button
      type="button"
      key={tile.name}
      data-node={tile.name}
      class={`tile is-${toneOf(tile)} ${tile.state}${singled && singled !== toneOf(tile) ? " dim" : ""}`}
      style={areCards ? "" : levelsOf(tile)}
      title={describe(tile)}
      aria-pressed={tile === chosen}
      tabIndex={areCards ? 0 : -1}
      onClick={choose}
    >
      {areCards && <CardFace tile={tile} />}
    </button>
  );
  return (
    <>
      <div
        ref={map}
        class={`map ${areCards ? "cards" : "squares"}`}
        style={{ "--tile": `${Math.max(TILE_PX.least, Math.min(TILE_PX.most, tilePx))}px` }}
      >
        {cells.map(({ name, master, isSilent }) => {
          const own = tiles.filter(({ cell }) => cell === name);
          const under = isSilent ? ", and its master does not answer" : master && `, under ${master}`;
          return (
            <div key={name} class={isSilent ? "cell stale" : "cell"} style={{ "--count": own.length }}>
              <h3>
                Cell {name}{" "}
                <span class="note">
                  {counted(own.length, "node")}
                  {under}
                </span>
              </h3>
              <div class="tiles">{own.map(tileView)}</div>
            </div>
          );
        })}
        <Arcs map={map} moves={moves} width={width} />
      </div>
      {chosen && detailOf?.(chosen)}
      <div class="legend">
        {CLASS_NAMES.map((name) => (
          <button
            type="button"
            key={name}
            class={`is-${name}`}
            title={CLASSES[name].meaning}
            aria-pressed={singled === name}
            onClick={() => setSingled(singled === name ? undefined : name)}
          >
            {CLASSES[name].label} <b>{formatCount(tiles.filter((tile) => toneOf(tile) === name).length)}</b>
          </button>
        ))}
        <small>{areCards ? "" : "Left: CPU. Right: memory. "}Solid: used. Pale: requested.</small>
      </div>
    </>
  );
}
