import { amended, type NodeView } from "../protocol/node-view.ts";
import type { Forecast } from "../protocol/offer.ts";
import { subtract } from "../protocol/resources.ts";
import type { Needs } from "../protocol/spec/job.ts";
import { type Footprint, withFootprint } from "./footprint.ts";
import { fragmentationBy, type ScarceRequest } from "./scarcity.ts";

// What a node's tasks will free as they end, and what that means for a task that joins them.

const MAX_FORECASTS = 8;

export interface EstimatedTask {
  readonly footprint: Footprint;
  readonly estimateMs: number;
  readonly ranMs: number;
}

/** Where there are many tasks, each forecast covers several. */
export function forecastsOf(node: NodeView, tasks: readonly EstimatedTask[]): Forecast[] {
  // A task that has outrun its estimate is expected to run for as long again as it is late.
  const ends = tasks.map(({ footprint, estimateMs, ranMs }) => ({ footprint, inMs: Math.abs(estimateMs - ranMs) }));
  ends.sort((left, right) => left.inMs - right.inMs);
  const perForecast = Math.ceil(ends.length / MAX_FORECASTS);
  const forecasts: Forecast[] = [];
  let later = node;
  ends.forEach(({ footprint, inMs }, place) => {
    later = withFootprint(later, footprint, -1);
    if ((ends.length - 1 - place) % perForecast !== 0) return;
    forecasts.push({
      inMs: Math.round(inMs),
      freed: subtract(node.counted, later.counted),
      gpuMillis: later.gpuMillis,
    });
  });
  return forecasts;
}

/**
 * The task's fragmentation over its life, as the node's other tasks end. It is high on a node that would soon have had
 * room for a scarce request, so tasks gather with those that outlast them. The task has even odds of running past
 * `lifeMs`, and a long tail, as estimates are rough.
 */
export function fragmentationOver(
  lifeMs: number,
  needs: Needs,
  node: NodeView,
  forecasts: readonly Forecast[],
  scarce: readonly ScarceRequest[],
): number {
  if (scarce.length === 0) return 0;
  let [total, stillRuns, then] = [0, 1, node];
  for (const { inMs, freed, gpuMillis } of forecasts) {
    const runsPast = 1 / (1 + inMs / Math.max(1, lifeMs));
    total += (stillRuns - runsPast) * fragmentationBy(needs, then, scarce);
    stillRuns = runsPast;
    then = amended(node, { counted: subtract(node.counted, freed), gpuMillis });
  }
  return total + stillRuns * fragmentationBy(needs, then, scarce);
}
