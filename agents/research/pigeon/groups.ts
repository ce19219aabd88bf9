import { isReserved } from "../../../policy/research/node-queues.ts";
import { apportion, GroupQueue, mayWaitFor, type QueuedTasks, type Worker } from "../../../policy/research/pigeon.ts";
import { withTask } from "../../../policy/verdict.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import type { Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import { timeoutsOf } from "../../common/timeouts.ts";
import type {
  CellAction,
  CellActions,
  CellContext,
  CellNodeView,
  CellPlugin,
  GlobalMasterView,
  NodeChange,
} from "../../plugins/api/local-master.ts";
import type { Cancel } from "../../ports.ts";

/** The last group grows to this many times `groupCores` before it splits, so that none starts out tiny. */
const SPLIT_AT = 1.5;

interface Entry extends QueuedTasks {
  readonly job: string;
  readonly queue: string;
  readonly master: GlobalMasterView;
}

interface Group {
  readonly members: GroupNode[];
  readonly queue: GroupQueue<Entry>;
}

class GroupNode implements Worker {
  /** Tasks that have been asked for, and whose launches have not come yet. */
  readonly requests: { readonly entry: Entry; readonly cancelTimeout: Cancel }[] = [];
  /** The CPU of its services, when last heard. */
  lastingMillis = 0;

  constructor(
    public node: CellNodeView,
    readonly isReserved: boolean,
    public group: Group,
  ) {}

  get view(): NodeView {
    return this.requests.reduce((view, { entry }) => withTask(view, entry.needs), this.node.view);
  }
}

function cpuMillisOf(members: readonly GroupNode[]): number {
  return members.reduce((sum, { node }) => sum + node.view.capacity.cpuMillis, 0);
}

function returnOf({ job, queue, count, master }: Entry): CellAction {
  return {
    type: "sendToMaster",
    master,
    message: { type: "PlaceReturn", job, queue, count, cause: { kind: "unfit" } },
  };
}

/** Pigeon's group masters, all in the cell's master. A task waits in one group, for any node of that group. */
export class Groups implements CellPlugin {
  private readonly groups: Group[] = [];
  private readonly bySlot = new Map<number, GroupNode>();
  private readonly freed = new Set<Group>();
  /** Groups that may no longer be able to run all that they have queued. */
  private readonly doubted = new Set<Group>();
  private readonly dispatchSoon: () => void;

  constructor(private readonly cell: CellContext) {
    this.dispatchSoon = cell.batched(() => this.dispatch());
  }

  onMessage(master: GlobalMasterView, message: Message): CellActions {
    if (message.type === "GroupRequest") return this.enqueue(master, message);
    if (message.type === "TaskDenial") this.settle(message.node, message.job);
    else if (message.type === "LaunchRequest") for (const { node } of message.launches) this.settle(node, message.job);
    else if (message.type === "RemainingTasksUpdate") {
      this.drop((entry) => entry.master === master && entry.job === message.job);
    }
    return undefined;
  }

  onNodeChanged(node: CellNodeView, change: NodeChange): undefined {
    const member = this.bySlot.get(node.slot) ?? this.add(node);
    member.node = node;
    const { group } = member;
    const { lasting } = node.view;
    if (change === "reshaped" || lasting.cpuMillis > member.lastingMillis) this.doubted.add(group);
    member.lastingMillis = lasting.cpuMillis;
    this.wake(group);
  }

  onMasterLeft(master: GlobalMasterView): undefined {
    this.drop((entry) => entry.master === master);
  }

  private newGroup(): Group {
    const group = { members: [], queue: new GroupQueue<Entry>(this.cell.policy.longTaskEvery) };
    this.groups.push(group);
    return group;
  }

  private add(node: CellNodeView): GroupNode {
    const { groupCores, shortReserve } = this.cell.policy;
    const last = this.groups.at(-1) ?? this.newGroup();
    const member = new GroupNode(node, isReserved(node.slot, shortReserve), last);
    last.members.push(member);
    this.bySlot.set(node.slot, member);
    if (cpuMillisOf(last.members) < SPLIT_AT * 1000 * groupCores) return member;
    const kept =
      1 + last.members.findIndex((_, index) => cpuMillisOf(last.members.slice(0, index + 1)) >= 1000 * groupCores);
    if (kept === last.members.length) return member;
    const next = this.newGroup();
    next.members.push(...last.members.splice(kept));
    for (const moved of next.members) moved.group = next;
    this.doubted.add(last);
    this.wake(last);
    return member;
  }

  private *enqueue(
    master: GlobalMasterView,
    { job, queue, needs, short, count }: MessageOf<"GroupRequest">,
  ): Iterable<CellAction> {
    const entry = { job, queue, master, needs, short, count };
    const weights = this.groups.map(({ members }) =>
      cpuMillisOf(members.filter((member) => mayWaitFor(member, entry))),
    );
    if (weights.every((weight) => weight === 0)) yield returnOf(entry);
    for (const [index, share] of apportion(count, weights, () => this.cell.random()).entries()) {
      const group = this.groups[index];
      if (!group || share === 0) continue;
      group.queue.push({ ...entry, count: share });
      this.wake(group);
    }
  }

  private wake(group: Group): void {
    if (group.queue.isEmpty) return;
    this.freed.add(group);
    this.dispatchSoon();
  }

  private *dispatch(): Iterable<CellAction> {
    for (const group of this.freed) {
      const { members, queue } = group;
      if (this.doubted.delete(group)) {
        yield* queue.remove((each) => !members.some((member) => mayWaitFor(member, each))).map(returnOf);
      }
      const open = members.filter(({ node }) => node.freeMillis > 0);
      const requests: CellAction[] = [];
      queue.dispatch(open, (entry, member) => void requests.push(this.ask(entry, member)));
      yield* requests;
    }
    this.freed.clear();
  }

  private ask(entry: Entry, { node, requests }: GroupNode): CellAction {
    const { job, queue, master } = entry;
    const { suspectMs } = timeoutsOf(this.cell.heartbeatMs);
    requests.push({ entry, cancelTimeout: this.cell.after(suspectMs, () => this.settle(node.name, job)) });
    return { type: "sendToMaster", master, message: { type: "TaskRequest", job, queue, node: node.name } };
  }

  /** Ends the oldest request for a task of the job on the node. */
  private settle(name: string, job: string): undefined {
    const node = this.cell.nodeNamed(name);
    const member = node && this.bySlot.get(node.slot);
    const place = member?.requests.findIndex(({ entry }) => entry.job === job) ?? -1;
    if (!member || place < 0) return;
    member.requests.splice(place, 1)[0]?.cancelTimeout();
    this.wake(member.group);
  }

  private drop(test: (entry: Entry) => boolean): void {
    for (const group of this.groups) if (group.queue.remove(test).length > 0) this.wake(group);
  }
}
