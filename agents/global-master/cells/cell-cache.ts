import { largestGpuRequest } from "../../../policy/gpus.ts";
import { refusalOf } from "../../../policy/verdict.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import {
  add,
  countableOf,
  isSameResources,
  isSameSize,
  NO_RESOURCES,
  type Resources,
  subtract,
} from "../../../protocol/resources.ts";
import { type Constraint, formatConstraint, holds, isSameLabels, labelOf } from "../../../protocol/spec/constraints.ts";
import type { Needs } from "../../../protocol/spec/job.ts";
import type { MessageOf } from "../../../protocol/wire/envelope.ts";
import { ClaimedNode } from "../../common/claimed-node.ts";
import type { CellView, ClusterNodeView } from "../../plugins/api/global-master.ts";
import { BitVector, scanAll } from "./bit-vector.ts";

const MAX_CONSTRAINT_VECTORS = 256;

export class CachedNode extends ClaimedNode implements ClusterNodeView {
  // Copies, because the view that is being replaced is seldom in the processor's cache.
  private labels: NodeView["labels"];
  private capacity: Resources;
  private state: NodeView["state"];

  constructor(
    readonly cell: CellCache,
    readonly slot: number,
    view: NodeView,
  ) {
    super(view);
    ({ labels: this.labels, capacity: this.capacity, state: this.state } = view);
  }

  /** Whether only its load is new. By value, as each message is decoded into new objects. Its name is a label. */
  isDescribedBy({ labels, capacity, state }: NodeView): boolean {
    return state === this.state && isSameResources(capacity, this.capacity) && isSameLabels(labels, this.labels);
  }

  override hear(view: NodeView): void {
    super.hear(view);
    ({ labels: this.labels, capacity: this.capacity, state: this.state } = view);
  }

  /** Room held for `job` is open to it. */
  hasRoomFor(needs: Needs, job?: string): boolean {
    if (!this.hasCpuFor(needs.resources)) return false;
    const { view } = this;
    // A GPU node keeps free CPU when its devices are gone, so a search meets many of them. This spares the full verdict.
    if (view.gpuMillis && countableOf(needs.resources, "gpu") > largestGpuRequest(view.gpuMillis)) return false;
    return refusalOf(view, needs, job) === undefined;
  }
}

/** A global master's stale picture of one cell, for as long as one session lasts. */
export class CellCache implements CellView {
  readonly nodes: CachedNode[] = [];
  readonly byName = new Map<string, CachedNode>();
  isConnected = true;
  /** Of the nodes that take work. */
  capacity: Resources = NO_RESOURCES;
  queueUse: MessageOf<"CellUpdate">["queueUse"] = [];
  lowestPriority = 0;
  /** The nodes that the latest update added, or gave another capacity. */
  resized: NodeView[] = [];
  partition = { index: 0, count: 1 };
  private readonly open = new BitVector();
  private readonly internal = new BitVector();
  private readonly external = new BitVector();
  private readonly vectors = new Map<string, { constraint: Constraint; vector: BitVector }>();
  private readonly cursors = { internal: 0, external: 0 };
  private longRoomMillis = Number.POSITIVE_INFINITY;
  private slackMillis = Number.POSITIVE_INFINITY;
  private claimedMillis = 0;
  private hasReserveRefused = false;

  /** `roomy` collects the nodes that may have gained room. */
  constructor(
    readonly name: string,
    private readonly roomy: Set<CachedNode>,
  ) {}

  apply({
    nodes,
    partition,
    longRoomMillis = Number.POSITIVE_INFINITY,
    slackMillis = Number.POSITIVE_INFINITY,
    queueUse,
    lowestPriority,
  }: MessageOf<"CellUpdate">): void {
    if (partition.index !== this.partition.index || partition.count !== this.partition.count) {
      this.partition = partition;
      for (let slot = 0; slot < this.nodes.length; slot++) this.assign(slot);
    }
    if (this.resized.length > 0) this.resized = [];
    for (const { slot, node: view } of nodes) this.hear(slot, view);
    this.longRoomMillis = longRoomMillis;
    this.slackMillis = slackMillis;
    this.queueUse = queueUse;
    this.lowestPriority = lowestPriority;
  }

  /** Its session is over, and nothing more may be launched on it. */
  close(): void {
    this.isConnected = false;
    for (const node of this.roomy) if (node.cell === this) this.roomy.delete(node);
  }

  /** Room anywhere in the cell may let a job past the reserve, so it is tried again on every open node. */
  reconsiderReserve(): void {
    if (!this.hasReserveRefused || this.longRoomMillis <= this.claimedMillis) return;
    this.hasReserveRefused = false;
    this.scan([this.open], 0, (node) => !this.roomy.add(node));
  }

  /** Whether the reserve for short jobs leaves this much to others. */
  admitsLong(cpuMillis: number): boolean {
    const admits = cpuMillis <= this.longRoomMillis - this.claimedMillis;
    if (!admits) this.hasReserveRefused = true;
    return admits;
  }

  /** Whether some request may be scarce, by the time that the next launch reaches the cell. */
  get mayHaveScarcity(): boolean {
    return this.claimedMillis >= this.slackMillis;
  }

  claim(node: CachedNode, needs: Needs): void {
    node.claim(needs);
    this.claimedMillis += needs.resources.cpuMillis;
    this.touch(node, false);
  }

  release(node: CachedNode, needs: Needs): void {
    node.release(needs);
    this.claimedMillis -= needs.resources.cpuMillis;
    this.touch(node, true);
  }

  hasRoomFor(needs: Needs): boolean {
    return this.scan([this.open], 0, (node) => node.hasRoomFor(needs)) !== undefined;
  }

  /** Megha's match: visits a partition's open nodes that meet the constraints, in turn, until `visit` returns true. */
  match(part: "internal" | "external", constraints: readonly Constraint[], visit: (node: CachedNode) => boolean): void {
    if (part === "external" && this.partition.count === 1) return;
    const vectors = constraints.map((constraint) => this.vectorOf(constraint));
    const last = this.scan([this.open, this[part], ...vectors], this.cursors[part], visit);
    if (last !== undefined) this.cursors[part] = (last + 1) % this.nodes.length;
  }

  private scan(
    vectors: [BitVector, ...BitVector[]],
    from: number,
    visit: (node: CachedNode) => boolean,
  ): number | undefined {
    return scanAll(vectors, from, (slot) => {
      const node = this.nodes[slot];
      return node !== undefined && visit(node);
    });
  }

  private hear(slot: number, view: NodeView): void {
    let node = this.nodes[slot];
    if (!node) {
      node = new CachedNode(this, slot, view);
      this.nodes[slot] = node;
      this.assign(slot);
      this.describe(node, undefined);
    } else if (node.isDescribedBy(view)) node.hear(view);
    else {
      const before = node.view;
      node.hear(view);
      this.describe(node, before);
    }
    this.touch(node, true);
  }

  private describe(node: CachedNode, before: NodeView | undefined): void {
    const { view, slot } = node;
    if (before?.name !== view.name) {
      if (before) this.byName.delete(before.name);
      this.byName.set(view.name, node);
    }
    if (before?.state === "ready") this.capacity = subtract(this.capacity, before.capacity);
    if (view.state === "ready") this.capacity = add(this.capacity, view.capacity);
    if (before?.name !== view.name || !isSameSize(before.capacity, view.capacity)) this.resized.push(view);
    for (const { constraint, vector } of this.vectors.values()) vector.set(slot, meets(view, constraint));
  }

  private assign(slot: number): void {
    const isInternal = slot % this.partition.count === this.partition.index;
    this.internal.set(slot, isInternal);
    this.external.set(slot, !isInternal);
  }

  private touch(node: CachedNode, mayHaveGained: boolean): void {
    const isOpen = node.freeMillis > 0 && this.isConnected;
    this.open.set(node.slot, isOpen);
    if (isOpen && mayHaveGained) this.roomy.add(node);
    else if (!isOpen && this.roomy.size > 0) this.roomy.delete(node);
  }

  /** Built when the constraint is first used. */
  private vectorOf(constraint: Constraint): BitVector {
    const key = formatConstraint(constraint);
    const known = this.vectors.get(key);
    if (known) return known.vector;
    const [oldest = ""] = this.vectors.keys();
    if (this.vectors.size >= MAX_CONSTRAINT_VECTORS) this.vectors.delete(oldest);
    const vector = new BitVector();
    for (const { slot } of this.nodes.filter(({ view }) => meets(view, constraint))) vector.set(slot, true);
    this.vectors.set(key, { constraint, vector });
    return vector;
  }
}

function meets({ labels }: NodeView, constraint: Constraint): boolean {
  return holds(constraint, labelOf(labels, constraint.label));
}
