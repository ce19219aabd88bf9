import type { NodeView } from "../protocol/node-view.ts";
import { countableOf, subtract } from "../protocol/resources.ts";
import { firstUnmet, isSameLabels, type Labels } from "../protocol/spec/constraints.ts";
import type { Needs } from "../protocol/spec/job.ts";
import { usableGpuMillis } from "./gpus.ts";
import { withTask } from "./verdict.ts";

const MAX_SHAPES = 128;
const MAX_REMEMBERED = 1_024;
const MAX_ROOMS = 20_000;
/** The shapes' weights are recomputed each time the number of tasks seen has grown by this factor. */
const REWEIGH_AT = 1.25;
/** Beyond this many tasks, the older counts decay. */
const MAX_SEEN = 20_000;

interface TaskShape {
  readonly needs: Needs;
  readonly gpuMillis: number;
  count: number;
}

/** The shapes whose constraints a node meets. */
interface EligibleShapes {
  readonly labels: Labels;
  readonly key: string;
  readonly shapes: readonly TaskShape[];
}

/** Shared by the nodes that have the same free resources, which in a large cluster are many. */
interface FreeCapacity {
  readonly usableMillis: number;
  readonly lossByRequest: Map<string, number>;
}

/**
 * The GPU tasks that have been seen, and how much of a node's free GPU they could not use: stranded without CPU or
 * memory, or cut into pieces too small. Placing each task where that grows least follows FGD (Weng et al., 2023).
 */
export class GpuWorkload {
  private readonly shapes = new Map<string, TaskShape>();
  private common: TaskShape[] = [];
  private seen = 0;
  private seenAtLastWeighing = 0;
  /** By node name. */
  private readonly eligible = new Map<string, EligibleShapes>();
  private readonly rooms = new Map<string, FreeCapacity>();
  /** A master keeps one view of a node until it changes, so this serves the searches between two updates. */
  private roomOfNode = new WeakMap<NodeView, FreeCapacity>();

  get isEmpty(): boolean {
    return this.seen === 0;
  }

  observe({ resources, constraints, priority }: Needs, count: number): void {
    const gpuMillis = countableOf(resources, "gpu");
    if (gpuMillis === 0) return;
    const key = JSON.stringify([resources, constraints]);
    const shape = this.shapes.get(key) ?? { needs: { resources, constraints, priority }, gpuMillis, count: 0 };
    this.shapes.set(key, shape);
    shape.count += count;
    this.seen += count;
    if (this.seen >= REWEIGH_AT * this.seenAtLastWeighing) this.reweigh();
  }

  /** For each node: how much GPU, in thousandths, the average task could use before this one is placed and not after. */
  lossBy(needs: Needs): (node: NodeView) => number {
    const request = JSON.stringify([needs.resources, needs.opportunistic]);
    return (node) => {
      if (!node.gpuMillis) return 0;
      const { usableMillis, lossByRequest } = this.roomOf(node);
      let loss = lossByRequest.get(request);
      if (loss === undefined) {
        if (lossByRequest.size >= MAX_SHAPES) lossByRequest.clear();
        loss = usableMillis - this.usableOn(withTask(node, needs));
        lossByRequest.set(request, loss);
      }
      return loss;
    };
  }

  private reweigh(): void {
    const ranked = [...this.shapes].sort(([, left], [, right]) => right.count - left.count);
    for (const [rare] of ranked.slice(MAX_REMEMBERED)) this.shapes.delete(rare);
    this.common = ranked.slice(0, MAX_SHAPES).map(([, each]) => ({ ...each, count: each.count / this.seen }));
    const kept = Math.min(1, MAX_SEEN / this.seen);
    for (const shape of this.shapes.values()) shape.count *= kept;
    this.seen *= kept;
    this.seenAtLastWeighing = this.seen;
    this.eligible.clear();
    this.roomOfNode = new WeakMap();
    this.rooms.clear();
  }

  private roomOf(node: NodeView): FreeCapacity {
    const known = this.roomOfNode.get(node);
    if (known) return known;
    const { cpuMillis, memoryBytes } = subtract(node.capacity, node.counted);
    const key = `${this.eligibleOn(node).key} ${cpuMillis} ${memoryBytes} ${node.gpuMillis?.toSorted()}`;
    const room = this.rooms.get(key) ?? { usableMillis: this.usableOn(node), lossByRequest: new Map() };
    if (this.rooms.size >= MAX_ROOMS) this.rooms.clear();
    this.rooms.set(key, room);
    this.roomOfNode.set(node, room);
    return room;
  }

  private eligibleOn({ name, labels }: NodeView): EligibleShapes {
    let eligible = this.eligible.get(name);
    if (!eligible || !isSameLabels(eligible.labels, labels)) {
      const meets = this.common.map(({ needs }) => Number(!firstUnmet(needs.constraints, labels)));
      eligible = { labels, key: meets.join(""), shapes: this.common.filter((_, index) => meets[index]) };
      this.eligible.set(name, eligible);
    }
    return eligible;
  }

  private usableOn(node: NodeView): number {
    const { gpuMillis: takenMillis = [], capacity, counted } = node;
    const freeMillis = capacity.cpuMillis - counted.cpuMillis;
    const freeBytes = capacity.memoryBytes - counted.memoryBytes;
    let usable = 0;
    for (const { needs, gpuMillis, count } of this.eligibleOn(node).shapes) {
      const { cpuMillis, memoryBytes } = needs.resources;
      const tasksFed = Math.min(
        freeMillis / cpuMillis,
        memoryBytes > 0 ? freeBytes / memoryBytes : Number.POSITIVE_INFINITY,
      );
      if (tasksFed < 1) continue;
      // FGD asks only whether the next task fits. Half the weight here goes to whether CPU and memory would last
      // for all of the GPU, which sees stranding before it happens.
      const fittingMillis = usableGpuMillis(takenMillis, gpuMillis);
      usable += (count * (fittingMillis + Math.min(fittingMillis, tasksFed * gpuMillis))) / 2;
    }
    return usable;
  }
}
