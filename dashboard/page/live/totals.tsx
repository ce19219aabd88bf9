import type { VNode } from "preact";
import { counted, formatCount } from "../../../client/text.ts";
import { formatBytes } from "../../../protocol/units.ts";
import type { Overview, Sample } from "../../views.ts";
import { Stack } from "../parts/bars.tsx";
import { CLASS_NAMES } from "../parts/classes.ts";
import { percent } from "../parts/format.ts";
import { Stat } from "../parts/frame.tsx";
import { lineThrough } from "../parts/plot.tsx";

const SIZE = 100;

interface SparklineProps {
  readonly history: readonly Sample[];
  readonly tone: string;
  /** A filled line, and a dashed one. */
  valuesOf(sample: Sample): readonly [number, number];
}

function Sparkline({ history, tone, valuesOf }: SparklineProps): VNode {
  const [fromMs, toMs] = [history[0]?.atMs ?? 0, history.at(-1)?.atMs ?? 0];
  const highest = Math.max(1, ...history.flatMap(valuesOf));
  const [filled, dashed] = ([0, 1] as const).map((which) =>
    lineThrough(
      history.map((sample) => [
        (SIZE * (sample.atMs - fromMs)) / (toMs - fromMs || 1),
        SIZE * (1 - valuesOf(sample)[which] / highest),
      ]),
    ),
  );
  return (
    <svg class={`sparkline is-${tone}`} viewBox={`0 0 ${SIZE} ${SIZE}`} preserveAspectRatio="none" aria-hidden="true">
      <path class="area faint" d={`${filled}V${SIZE}H0z`} />
      <path class="line dashed" d={dashed} />
      <path class="line" d={filled} />
    </svg>
  );
}

export function Totals({ overview }: { readonly overview: Overview }): VNode {
  const { tiles, cells, globalMasters, capacity, now, history } = overview;
  const ready = tiles.filter(({ state }) => state === "ready");
  const others = tiles.length - ready.length;
  const where = `${counted(cells.length, "cell")}, ${counted(globalMasters.length, "global master")}`;
  const ofEach = CLASS_NAMES.map((name) => [name, ready.filter((tile) => tile.class === name).length] as const);
  const cores = counted(Math.round(capacity.cpuMillis / 100) / 10, "core");
  return (
    <div class="stats">
      <Stat label="Nodes ready" value={formatCount(ready.length)} note={others ? `${others} not; ${where}` : where}>
        <Stack counts={[...ofEach, ["silent", others]]} />
      </Stat>
      <Stat label="CPU used" value={percent(now.cpu[0])} note={`of ${cores}; ${percent(now.cpu[1])} requested`}>
        <Sparkline history={history} tone="series-0" valuesOf={({ cpu }) => cpu} />
      </Stat>
      <Stat
        label="Memory used"
        value={percent(now.memory[0])}
        note={`of ${formatBytes(capacity.memoryBytes)}; ${percent(now.memory[1])} requested`}
      >
        <Sparkline history={history} tone="series-1" valuesOf={({ memory }) => memory} />
      </Stat>
      <Stat label="Tasks running" value={formatCount(now.running)} note={`${formatCount(now.pending)} waiting`}>
        <Sparkline history={history} tone="running" valuesOf={({ running, pending }) => [running, pending]} />
      </Stat>
    </div>
  );
}
