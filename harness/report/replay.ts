import { add, NO_RESOURCES } from "../../protocol/resources.ts";
import type { Facts } from "../facts/facts.ts";
import type { MachineFacts } from "../facts/types.ts";
import { type Tile, tileOf } from "./shapes.ts";

const MAX_FRAMES = 60;
const MAX_NODES = 1_000;

/** The parts of a tile that change over time. Tuples keep a report of a thousand nodes small. */
export type NodeFrame = readonly [Tile["state"], Tile["class"], tasks: number, cpu: Tile["cpu"], memory?: Tile["cpu"]];

/** The nodes at even intervals, from the first interval's end on. */
export interface Frames {
  readonly intervalMs: number;
  /** Of a large cluster, only every so many nodes are here. */
  readonly stride: number;
  readonly nodes: readonly Pick<Tile, "name" | "cell">[];
  /** For each frame, by node. One that joined later is past the end. */
  readonly states: readonly (readonly NodeFrame[])[];
}

function frameOf(host: MachineFacts): NodeFrame {
  const load = { tasks: 0, used: NO_RESOURCES, requested: NO_RESOURCES, production: NO_RESOURCES };
  for (const { haltedAtMs, use, spec } of host.stays) {
    if (haltedAtMs !== undefined) continue;
    load.tasks++;
    load.used = add(load.used, use);
    load.requested = add(load.requested, spec.resources);
    if (spec.priority === "production") load.production = add(load.production, spec.resources);
  }
  const state = !host.isPowered ? "silent" : host.isDrained ? "draining" : "ready";
  const tile = tileOf({ name: host.name, cell: host.cell, state, capacity: host.description.capacity, ...load });
  return tile.memory
    ? [state, tile.class, tile.tasks, tile.cpu, tile.memory]
    : [state, tile.class, tile.tasks, tile.cpu];
}

/** Records the frames. A timer would change the run, so each change first records the frames that are due. */
export class FrameRecorder {
  private readonly seen = new Set<MachineFacts>();
  private readonly present = new Map<MachineFacts, NodeFrame>();
  private readonly stride: number;
  private states: NodeFrame[][] = [];
  private intervalMs = 250;

  constructor(
    private readonly facts: Facts,
    nodeCount: number,
  ) {
    this.stride = Math.max(1, Math.ceil(nodeCount / MAX_NODES));
    facts.on("hostChanged", (host) => {
      const isNew = !this.seen.has(host);
      const isTaken = isNew && this.seen.size % this.stride === 0;
      this.seen.add(host);
      if (isTaken || this.present.has(host)) this.update(host);
    });
    for (const event of ["started", "halted", "changed"] as const) {
      facts.on(event, ({ host }: { host: MachineFacts }) => this.present.has(host) && this.update(host));
    }
  }

  finish(): Frames {
    this.takeDueFrames();
    const nodes = Array.from(this.present.keys(), ({ name, cell }) => ({ name, cell }));
    return { intervalMs: this.intervalMs, stride: this.stride, nodes, states: this.states };
  }

  private update(host: MachineFacts): void {
    this.takeDueFrames();
    this.present.set(host, frameOf(host));
  }

  private takeDueFrames(): void {
    while ((this.states.length + 1) * this.intervalMs <= this.facts.nowMs) {
      if (this.states.length < MAX_FRAMES) {
        this.states.push([...this.present.values()]);
      } else {
        this.states = this.states.filter((_, index) => index % 2 === 1);
        this.intervalMs *= 2;
      }
    }
  }
}
