import { firstUnmet, type Labels } from "../protocol/constraints.ts";
import type { Needs } from "../protocol/job.ts";
import type { NodeView } from "../protocol/node-view.ts";
import { countableOf } from "../protocol/resources.ts";
import { usableGpuMillis } from "./gpus.ts";
import { withTask } from "./verdict.ts";

const MOST_SHAPES = 128;
const MOST_REMEMBERED = 1_024;

interface Shape {
  readonly needs: Needs;
  readonly gpuMillis: number;
  count: number;
}

/**
 * The GPU tasks that have been seen, and how much of a node's free GPU they could not use: stranded without CPU or
 * memory, or cut into pieces too small. Placing each task where that grows least follows FGD (Weng et al., 2023).
 */
export class GpuWorkload {
  private readonly shapes = new Map<string, Shape>();
  private common: Shape[] = [];
  private seen = 0;
  private seenAtLastRanking = 0;
  private eligible = new WeakMap<Labels, Shape[]>();
  private known = new WeakMap<NodeView, number>();

  get isEmpty(): boolean {
    return this.seen === 0;
  }

  observe(needs: Needs, count: number): void {
    const gpuMillis = countableOf(needs.resources, "gpu");
    if (gpuMillis === 0) return;
    const key = JSON.stringify([needs.resources, needs.constraints]);
    const shape = this.shapes.get(key) ?? { needs, gpuMillis, count: 0 };
    this.shapes.set(key, shape);
    shape.count += count;
    this.seen += count;
    if (this.seen < 1.05 * this.seenAtLastRanking) return;
    this.seenAtLastRanking = this.seen;
    const ranked = [...this.shapes].sort(([, left], [, right]) => right.count - left.count);
    for (const [rare] of ranked.slice(MOST_REMEMBERED)) this.shapes.delete(rare);
    this.common = ranked.slice(0, MOST_SHAPES).map(([, each]) => ({ ...each, count: each.count / this.seen }));
    this.eligible = new WeakMap();
    this.known = new WeakMap();
  }

  /** How much GPU, in thousandths, the average task could use before this one is placed and not after. */
  lossBy(node: NodeView, needs: Needs): number {
    const before = this.known.get(node) ?? this.usableOn(node);
    this.known.set(node, before);
    return before - this.usableOn(withTask(node, needs));
  }

  private usableOn({ gpuMillis: takenMillis, labels, capacity, counted }: NodeView): number {
    if (!takenMillis) return 0;
    const shapes =
      this.eligible.get(labels) ?? this.common.filter(({ needs }) => !firstUnmet(needs.constraints, labels));
    this.eligible.set(labels, shapes);
    const freeMillis = capacity.cpuMillis - counted.cpuMillis;
    const freeBytes = capacity.memoryBytes - counted.memoryBytes;
    let usable = 0;
    for (const { needs, gpuMillis, count } of shapes) {
      const { cpuMillis, memoryBytes } = needs.resources;
      if (cpuMillis <= freeMillis && memoryBytes <= freeBytes)
        usable += count * usableGpuMillis(takenMillis, gpuMillis);
    }
    return usable;
  }
}
