import { longRoomMillis } from "../../policy/order.ts";
import { RequestMix } from "../../policy/scarcity.ts";
import { firstMissing } from "../../protocol/compat/capabilities.ts";
import type { Software } from "../../protocol/compat/release.ts";
import { amended, type NodeView } from "../../protocol/node-view.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { Needs } from "../../protocol/spec/job.ts";
import type { Policy } from "../../protocol/spec/settings.ts";
import type { Assignment, StayId, StayReport, Tenancy } from "../../protocol/stay.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import { ClaimedNode } from "../common/claimed-node.ts";
import type { CellNodeView, NodeChange } from "../plugins/api/local-master.ts";
import type { Session } from "./sessions.ts";

export interface KnownStay {
  readonly report: StayReport;
  /** While it runs. */
  readonly tenancy: Tenancy | undefined;
  /** What it has been told to give up, and has not yet. */
  yielding: Resources | undefined;
}

const stayOfKnown = ({ report }: KnownStay): StayId => report.stay;

export interface Hold {
  readonly job: string;
  readonly queue: string;
  readonly resources: Resources;
}

/** One node, as its master knows it. Change it through `Roster.change`. */
export class CellNode implements CellNodeView {
  readonly mirror: ClaimedNode;
  /** Oldest first. */
  readonly stays = new StayMap(stayOfKnown);
  /** Absent once the node counts as lost. */
  session: Session | undefined;
  /** Its session has listed every stay that it has. */
  isSynced = false;
  isSuspect = false;
  isBarred = false;
  hold: Hold | undefined;
  /** Launches that have claimed room here, but are still choosing their node. */
  undecided: Set<Assignment> | undefined;
  lostAtMs = 0;
  /** Until then, its free room is for jobs that were waiting when it was freed. */
  awaitedUntilMs = Number.NEGATIVE_INFINITY;
  release = "";

  constructor(
    readonly slot: number,
    readonly name: string,
    public reported: NodeView,
  ) {
    this.mirror = new ClaimedNode(reported);
  }

  get view(): NodeView {
    return this.mirror.view;
  }

  get freeMillis(): number {
    return this.mirror.freeMillis;
  }

  tellRestriction(): void {
    const hold = this.hold && { job: this.hold.job, resources: this.hold.resources };
    this.session?.channel.send({ type: "NodeRestriction", isBarred: this.isBarred, hold });
  }

  /** What the node said of itself, with what the master adds. */
  verdict(): NodeView {
    const { hold } = this;
    // The node's own copy of the hold may be late.
    const reported = this.reported.hold ? amended(this.reported, { hold: undefined }) : this.reported;
    if (!this.isSynced || this.isSuspect) return amended(reported, { state: "silent" });
    if (this.isBarred && reported.state === "ready") return amended(reported, { state: "barred" });
    return hold ? amended(reported, { hold: { job: hold.job, resources: hold.resources } }) : reported;
  }
}

/** The cell's nodes. */
export class Roster {
  readonly slots: CellNode[] = [];
  readonly requests = new RequestMix(this.slots);
  private readonly byName = new Map<string, CellNode>();
  private readonly spareSlots: number[] = [];
  private capacityMillis = 0;
  private freeMillis = 0;

  constructor(
    private readonly policy: Policy,
    private readonly software: Software,
    private readonly changed: (node: CellNode, change: NodeChange) => void,
  ) {}

  get size(): number {
    return this.byName.size;
  }

  get longRoomMillis(): number | undefined {
    return longRoomMillis(this.policy, this.capacityMillis, this.freeMillis);
  }

  get slackMillis(): number | undefined {
    const share = this.requests.slack();
    return share && Math.round(share * this.capacityMillis);
  }

  get(name: string): CellNode | undefined {
    return this.byName.get(name);
  }

  all(): Iterable<CellNode> {
    return this.byName.values();
  }

  add(view: NodeView): CellNode {
    const node = new CellNode(
      this.spareSlots.pop() ?? this.slots.length,
      view.name,
      amended(view, { state: "silent" }),
    );
    this.slots[node.slot] = node;
    this.byName.set(node.name, node);
    return node;
  }

  /** For a node that is long lost. Its slot goes to the next that joins. */
  forget(node: CellNode): void {
    this.byName.delete(node.name);
    this.spareSlots.push(node.slot);
  }

  claim(node: CellNode, needs: Needs): void {
    this.change(node, () => node.mirror.claim(needs));
  }

  release(node: CellNode, needs: Needs): void {
    this.change(node, () => node.mirror.release(needs));
  }

  /** Runs `edit`, keeps the cell's sums right, and tells the listener. */
  change(node: CellNode, edit: () => void): void {
    const before = node.view;
    this.count(node, -1);
    edit();
    node.mirror.hear(this.withSharedCapabilities(node.verdict()));
    this.count(node, 1);
    this.changed(node, kindOfChange(before, node.view));
  }

  /** A launch passes through this master, which would strip what it does not know. */
  private withSharedCapabilities(view: NodeView): NodeView {
    const { capabilities: own } = this.software;
    if (firstMissing(view.capabilities, own) === undefined) return view;
    return amended(view, { capabilities: view.capabilities?.filter((name) => own?.includes(name)) });
  }

  private count({ view, mirror }: CellNode, sign: number): void {
    if (view.state === "ready") this.capacityMillis += sign * view.capacity.cpuMillis;
    this.freeMillis += sign * mirror.freeMillis;
  }
}

function kindOfChange(before: NodeView, after: NodeView): NodeChange {
  const { cpuMillis, memoryBytes } = after.capacity;
  const isSameSize = before.capacity.cpuMillis === cpuMillis && before.capacity.memoryBytes === memoryBytes;
  if (before.state !== after.state || !isSameSize || before.hold?.job !== after.hold?.job) return "reshaped";
  const isFuller =
    after.tasks >= before.tasks &&
    after.counted.cpuMillis >= before.counted.cpuMillis &&
    after.counted.memoryBytes >= before.counted.memoryBytes;
  // Where nothing was taken, something else is new, such as a label.
  return isFuller && after.counted.cpuMillis > before.counted.cpuMillis ? "taken" : "freed";
}
