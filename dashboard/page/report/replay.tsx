import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Frames } from "../../../harness/report/replay.ts";
import type { VariantReport } from "../../../harness/report/report.ts";
import type { Tile } from "../../../harness/report/shapes.ts";
import { duration } from "../parts/format.ts";
import { Card, Empty } from "../parts/frame.tsx";
import { NodeMap } from "../parts/node-map.tsx";

const FRAME_SHOWN_MS = 250;

function tilesAt({ nodes, states }: Frames, frame: number): Tile[] {
  return nodes.flatMap((node, index) => {
    const nodeFrame = states[frame]?.[index];
    if (!nodeFrame) return [];
    const [state, nodeClass, tasks, cpu, memory] = nodeFrame;
    return { ...node, state, class: nodeClass, tasks, cpu, memory };
  });
}

/** The end of the interval with the most to see: the most moves, or else the most tasks. */
function busiestMs({ recording: { movesBegun, runningTasks }, summary }: VariantReport): number {
  const values = movesBegun.some(Boolean) ? movesBegun : runningTasks;
  return (values.indexOf(Math.max(...values)) + 1) * summary.overTime.intervalSeconds * 1000;
}

/** The time that every variant's map shows, with the controls that set it. */
export function useReplay(variants: readonly VariantReport[]): [atMs: number, controls: VNode] {
  const replays = variants.map(({ recording }) => recording.frames);
  const stepMs = Math.max(...replays.map(({ intervalMs }) => intervalMs));
  const lastStep = Math.ceil(Math.max(...replays.map(({ intervalMs, states }) => intervalMs * states.length)) / stepMs);
  const [step, setStep] = useState(() =>
    Math.min(lastStep, Math.ceil((variants[0] ? busiestMs(variants[0]) : 0) / stepMs)),
  );
  const [isPlaying, setIsPlaying] = useState(false);
  useEffect(() => {
    if (!isPlaying) return undefined;
    const timer = setInterval(() => setStep((shown) => (shown % lastStep) + 1), FRAME_SHOWN_MS);
    return () => clearInterval(timer);
  }, [isPlaying, lastStep]);
  const controls = (
    <div class="replay">
      <button type="button" class="plain" onClick={() => setIsPlaying(!isPlaying)}>
        {isPlaying ? "Pause" : "Play"}
      </button>
      <input
        type="range"
        aria-label="Time"
        min={1}
        max={lastStep}
        value={step}
        onInput={({ currentTarget }) => setStep(currentTarget.valueAsNumber)}
      />
      <output>{duration(step * stepMs)}</output>
    </div>
  );
  return [step * stepMs, controls];
}

interface ReplayProps {
  readonly variant: VariantReport;
  readonly atMs: number;
  readonly aside?: VNode;
  readonly controls: VNode;
}

export function Replay({ variant: { recording }, atMs, aside, controls }: ReplayProps): VNode {
  const { frames } = recording;
  const frame = Math.min(frames.states.length, Math.round(atMs / frames.intervalMs)) - 1;
  const shownAtMs = (frame + 1) * frames.intervalMs;
  const tiles = tilesAt(frames, frame);
  const cells = Array.from(new Set(tiles.map(({ cell }) => cell)), (name) => ({ name }));
  const moves = recording.moves.filter(
    ({ state, beganAtMs, endedAtMs = shownAtMs }) =>
      state !== "abandoned" && beganAtMs <= shownAtMs && endedAtMs > shownAtMs - frames.intervalMs,
  );
  const sampling = frames.stride > 1 ? `, one node in ${frames.stride}` : "";
  return (
    <Card title="Cells and nodes" note={`at ${duration(shownAtMs)}${sampling}`} aside={aside}>
      {tiles.length > 0 ? <NodeMap cells={cells} tiles={tiles} moves={moves} /> : <Empty>No node to show.</Empty>}
      {frames.states.length > 1 && controls}
    </Card>
  );
}
