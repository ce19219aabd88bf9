import type { NodeView } from "../protocol/node-view.ts";
import { add, countableOf, dominantShare, NO_RESOURCES } from "../protocol/resources.ts";
import { firstUnmet, formatConstraint } from "../protocol/spec/constraints.ts";
import { type Needs, needsOf } from "../protocol/spec/job.ts";
import { gpuRequestsThatFit } from "./gpus.ts";
import { startingWeight } from "./overcommit.ts";
import { withTask } from "./verdict.ts";

// Which kinds of request a cell is running out of room for, and how much of that room a placement takes.

const MAX_KINDS = 64;
const MAX_SCARCE = 8;
/** Each time this many tasks have been counted, the counts are halved. */
const MAX_COUNTED = 1_000;
const MAX_SAMPLED_NODES = 200;
/** In a cell with less than this taken of every resource, nothing is scarce. */
const CROWDED_FROM = 1 / 3;
/** A survey serves for one launch or question for each so many nodes, so its cost for each is the same in any cell. */
const NODES_PER_SURVEY_USE = 4;
/** Where nothing is scarce, this share of the cell can be launched before something may be. */
const MIN_SLACK = 0.1;
/** A smaller weight, or difference in fragmentation, is not worth departing from the policy's packing. */
export const MIN_FRAGMENTATION = 1e-4;

export interface ScarceRequest {
  readonly needs: Needs;
  /** What the room for one such request is worth, from 0 to 1. */
  readonly weight: number;
}

interface RequestKind {
  /** The latest of its kind. */
  needs: Needs;
  count: number;
}

/** Requests are of one kind if they have the same constraints, and sizes that round to the same powers of two. */
function kindOf({ resources, constraints }: Needs): string {
  let key = `${Math.round(Math.log2(resources.cpuMillis))} ${Math.round(Math.log2(resources.memoryBytes))}`;
  for (const name in resources.countableMillis) key += ` ${name}${Math.round(Math.log2(countableOf(resources, name)))}`;
  for (const constraint of constraints) key += ` ${formatConstraint(constraint)}`;
  return key;
}

/** How many such tasks the node has room for. The fraction says how near it is to having room for one more. */
function roomFor({ resources, constraints }: Needs, node: NodeView): number {
  if (firstUnmet(constraints, node.labels)) return 0;
  const { capacity, counted, gpuMillis } = node;
  const { cpuMillis, memoryBytes, countableMillis } = startingWeight(node, resources);
  let room = Math.min(
    roomIn(capacity.cpuMillis, counted.cpuMillis, cpuMillis),
    roomIn(capacity.memoryBytes, counted.memoryBytes, memoryBytes),
  );
  for (const name in countableMillis) {
    const asked = countableOf(resources, name);
    room = Math.min(room, roomIn(countableOf(capacity, name), countableOf(counted, name), asked));
    if (name === "gpu" && gpuMillis && asked > 0) room = Math.min(room, gpuRequestsThatFit(gpuMillis, asked));
  }
  return Number.isFinite(room) ? room : 0;
}

/** A part that would never come to a whole, even on the empty node, is left out. */
function roomIn(total: number, taken: number, asked: number): number {
  return asked > 0 ? Math.min(Math.max(0, total - taken) / asked, Math.floor(total / asked)) : Number.POSITIVE_INFINITY;
}

/** Room that is nearly enough counts for a little, as the next task to end may make it enough. */
function worthOf(room: number): number {
  return Math.floor(room) + (room % 1) ** 2 / 2;
}

/** How much room for scarce requests the task would take on the node. */
export function fragmentationBy(needs: Needs, node: NodeView, scarce: readonly ScarceRequest[]): number {
  if (scarce.length === 0) return 0;
  const after = withTask(node, needs);
  let lost = 0;
  for (const each of scarce) {
    lost += each.weight * (worthOf(roomFor(each.needs, node)) - worthOf(roomFor(each.needs, after)));
  }
  return lost;
}

/** At most 200 of a cell's nodes, evenly spaced. Each `turn` gives others. */
export function sampleOf<T>(nodes: readonly T[], turn: number): readonly T[] {
  if (nodes.length <= MAX_SAMPLED_NODES) return nodes;
  const stride = Math.ceil(nodes.length / MAX_SAMPLED_NODES);
  const sample: T[] = [];
  for (let slot = turn % stride; slot < nodes.length; slot += stride) sample.push(nodes[slot] as T);
  return sample;
}

/** The requests that were lately launched in a cell. */
export class RequestMix {
  private readonly kinds = new Map<string, RequestKind>();
  private counted = 0;
  private scarce: (ScarceRequest & { readonly key: string })[] = [];
  private surveys = 0;
  private takenShare = 0;
  private surveyUsesLeft = 0;

  /** `nodes` is the cell's own list, which changes. */
  constructor(private readonly nodes: readonly { readonly view: NodeView }[]) {}

  observe(needs: Needs, count: number): void {
    // It runs in room that others have requested, so none is kept for it.
    if (needs.opportunistic) return;
    const key = kindOf(needs);
    const kind = this.kinds.get(key) ?? this.addKind(key, needs);
    kind.needs = needsOf(needs);
    kind.count += count;
    this.counted += count;
    this.surveyUsesLeft -= count;
    if (this.counted < MAX_COUNTED) return;
    this.counted /= 2;
    for (const each of this.kinds.values()) each.count /= 2;
  }

  /** The scarcest requests of other kinds. A task takes the same from its own kind wherever it goes. */
  scarceBesides(needs: Needs): readonly ScarceRequest[] {
    if (this.kinds.size < 2) return [];
    this.refresh();
    if (this.scarce.length === 0) return this.scarce;
    const own = kindOf(needs);
    return this.scarce.filter(({ key }) => key !== own);
  }

  /** The share of the cell that can be launched before some request may be scarce. None is while all are alike. */
  slack(): number | undefined {
    if (this.kinds.size < 2) return undefined;
    this.refresh();
    return this.scarce.length > 0 ? 0 : Math.max(MIN_SLACK, CROWDED_FROM - this.takenShare);
  }

  private refresh(): void {
    if (--this.surveyUsesLeft > 0) return;
    this.surveyUsesLeft = this.nodes.length / NODES_PER_SURVEY_USE;
    this.scarce = this.survey();
  }

  private addKind(key: string, needs: Needs): RequestKind {
    if (this.kinds.size >= MAX_KINDS) {
      const [rarest] = [...this.kinds].reduce((least, each) => (each[1].count < least[1].count ? each : least));
      this.kinds.delete(rarest);
    }
    const kind = { needs, count: 0 };
    this.kinds.set(key, kind);
    return kind;
  }

  private survey(): RequestMix["scarce"] {
    const views = sampleOf(this.nodes, this.surveys++)
      .map(({ view }) => view)
      .filter(({ state }) => state === "ready");
    let [tasks, taken, capacity] = [0, NO_RESOURCES, NO_RESOURCES];
    for (const view of views) {
      tasks += view.tasks;
      taken = add(taken, view.counted);
      capacity = add(capacity, view.capacity);
    }
    this.takenShare = dominantShare(taken, capacity);
    if (this.takenShare < CROWDED_FROM) return [];
    const weighed = Array.from(this.kinds, ([key, { needs, count }]) => {
      const share = count / this.counted;
      const places = views.reduce((sum, view) => sum + Math.floor(roomFor(needs, view)), 0);
      // The more of a kind are running, the more of them come at once, and the more places they need.
      const shortage = Math.exp(-places / (1 + share * tasks));
      return { key, needs, weight: (share * shortage) / (1 + places) };
    });
    return weighed
      .filter(({ weight }) => weight >= MIN_FRAGMENTATION)
      .sort((left, right) => right.weight - left.weight)
      .slice(0, MAX_SCARCE);
  }
}
