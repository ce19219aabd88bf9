import { placeByLeastWait } from "../../../policy/research/hawk.ts";
import { isReserved, isWorthWaitingFor } from "../../../policy/research/node-queues.ts";
import { dealProbes, probeCountFor, sampleOf } from "../../../policy/research/sparrow.ts";
import { needsOf } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import type {
  CellView,
  ClusterNodeView,
  JobView,
  MasterActions,
  MasterContext,
  MasterPlugin,
  MasterSteps,
} from "../../plugins/api/global-master.ts";
import { LateBinding, type QueueingStrategy } from "../late-binding.ts";
import { NodeList } from "../node-list.ts";
import type { PendingJob } from "../pending-job.ts";
import { estimateOf, LongWork } from "./long-work.ts";
import type { ProbeVariant } from "./variants.ts";

/** How many of `count` probes each node gets. */
export type DealProbes = (
  nodes: ClusterNodeView[],
  count: number,
  isCandidate: (node: ClusterNodeView) => boolean,
  random: () => number,
) => Map<ClusterNodeView, number>;

/** The scheduler's side of the probe queue: it sends probes, and gives a task to each node whose turn has come. */
export class Prober implements MasterPlugin, QueueingStrategy {
  readonly sortsByLength: boolean;
  private readonly policy: Policy;
  private readonly lateBinding: LateBinding;
  private readonly nodes: NodeList;
  /** Probes that long work sent back, for the first time and for the second. */
  private readonly refused = new Map<PendingJob, [once: number, twice: number]>();
  private readonly granted = new Set<PendingJob>();
  private readonly toldRemaining = new WeakMap<PendingJob, number>();
  private readonly followUpSoon: () => void;
  private readonly forgetLongWorkSoon: () => void;
  private knownLongWork: LongWork | undefined;

  constructor(
    private readonly context: MasterContext,
    private readonly variant: ProbeVariant,
    private readonly deal: DealProbes = dealProbes,
  ) {
    this.policy = context.policy;
    this.sortsByLength = variant.placesLongJobs || this.policy.shortReserve > 0;
    this.lateBinding = new LateBinding(context, this);
    this.nodes = new NodeList(context.cluster);
    this.followUpSoon = context.batched(() => this.followUp());
    this.forgetLongWorkSoon = context.batched((): undefined => {
      this.knownLongWork = undefined;
    });
  }

  claims(job: JobView): boolean {
    return this.lateBinding.claims(job);
  }

  onRequeue(job: JobView): MasterActions {
    return this.lateBinding.onRequeue(job);
  }

  describeWait(job: JobView): string | undefined {
    return this.lateBinding.describeWait(job, "node");
  }

  *onMessage({ from, message }: Envelope): MasterSteps {
    if (message.type === "TaskRequest") yield* this.answer(message);
    else if (message.type === "PlaceReturn") yield* this.takeBack(from, message);
  }

  *onCellUpdated(cell: CellView, update: MessageOf<"CellUpdate">): MasterSteps {
    this.nodes.updated(cell, update);
    yield* this.lateBinding.updated(update) ?? [];
    for (const { stay, node } of update.refusals) yield* this.deny(node, stay.job);
  }

  *enter(pending: PendingJob, tasks: number): MasterSteps<boolean> {
    const { variant, policy } = this;
    if (variant.placesLongJobs && !pending.short) return yield* this.placeLong(pending, tasks);
    const count = probeCountFor(tasks, policy.probeRatio, variant.leastProbes);
    return yield* this.probe(pending, count, variant.shunsLongWork ? 0 : undefined);
  }

  /** Nodes acknowledge no probe, so they are all sent again, and those on nodes that have gone are written off. */
  *check(pending: PendingJob): MasterSteps {
    for (const name of pending.places.keys()) {
      if (this.mayQueueAt(pending, this.nodes.get(name))) yield* this.send(pending, name, 0);
      else yield* this.deny(name, pending.job.id);
    }
  }

  *withdraw(pending: PendingJob): MasterSteps {
    yield* this.tellRemaining(pending, 0);
  }

  /** Worked out once for all that happens in one turn of the event loop. */
  private get longWork(): LongWork {
    this.knownLongWork ??= new LongWork(this.context, this.lateBinding.all(), this.context.wallMs());
    this.forgetLongWorkSoon();
    return this.knownLongWork;
  }

  private isShortOnly({ slot }: ClusterNodeView): boolean {
    return isReserved(slot, this.policy.shortReserve);
  }

  private mayQueueAt({ job, short }: PendingJob, node: ClusterNodeView | undefined): boolean {
    if (!node || (!short && this.isShortOnly(node))) return false;
    return node.cell.isConnected && isWorthWaitingFor(node.view, job.spec.task);
  }

  private *probe(
    pending: PendingJob,
    count: number,
    refusals?: number,
    test?: (node: ClusterNodeView) => boolean,
  ): MasterSteps<boolean> {
    const isCandidate = (node: ClusterNodeView): boolean => test?.(node) !== false && this.mayQueueAt(pending, node);
    const dealt = this.deal(this.nodes.all, count, isCandidate, () => this.context.random());
    for (const [{ view }, probes] of dealt) yield* this.send(pending, view.name, probes, refusals);
    return dealt.size > 0;
  }

  private *placeLong(pending: PendingJob, count: number): MasterSteps<boolean> {
    const { job } = pending;
    const { longWork } = this;
    const estimateMs = estimateOf(job, this.policy);
    const lines = this.nodes.all
      .filter((node) => this.mayQueueAt(pending, node))
      .map((node) => longWork.lineAt(node, job.spec.task.resources));
    for (const [{ node }, tasks] of placeByLeastWait(lines, count, estimateMs)) {
      longWork.add(node.view.name, job, tasks, estimateMs);
      yield* this.send(pending, node.view.name, tasks);
    }
    return lines.length > 0;
  }

  private *send(pending: PendingJob, node: string, added: number, refusals?: number): MasterSteps {
    const { job, short } = pending;
    pending.add(node, added);
    yield {
      type: "post",
      to: node,
      message: {
        type: "ProbeRequest",
        job: job.id,
        queue: job.queue.name,
        needs: needsOf(job.spec.task),
        short,
        count: pending.places.get(node) ?? 0,
        estimateMs: estimateOf(job, this.policy),
        remaining: job.startableCount,
        refusals,
        victims: this.variant.steals ? this.victimsFor(node) : undefined,
      },
    };
  }

  private victimsFor(thief: string): string[] {
    const isVictim = (node: ClusterNodeView): boolean =>
      !this.isShortOnly(node) && node.view.state === "ready" && node.view.name !== thief;
    const victims = sampleOf(this.nodes.all, this.policy.stealAttempts, isVictim, () => this.context.random());
    return victims.map(({ view }) => view.name);
  }

  private *answer({ job, node: name, isLast }: MessageOf<"TaskRequest">): MasterSteps {
    const pending = yield* this.lateBinding.find(job);
    const node = this.nodes.get(name);
    const isSticky = this.variant.isSticky && pending?.short;
    if (isLast) pending?.remove(name);
    else if (!isSticky) pending?.remove(name, 1);
    if (!pending || !this.mayQueueAt(pending, node) || !(yield* this.lateBinding.grant(pending, node)))
      yield* this.deny(name, job);
    else if (isSticky) {
      this.granted.add(pending);
      this.followUpSoon();
    }
  }

  /** The node drops all its probes of the job. */
  private *deny(node: string, job: string): MasterSteps {
    yield { type: "post", to: node, message: { type: "TaskDenial", job, node } };
    const pending = yield* this.lateBinding.find(job);
    if (!pending) return;
    pending.remove(node);
    this.lateBinding.replenish(pending);
  }

  private *takeBack(node: string, { job, cause }: MessageOf<"PlaceReturn">): MasterSteps {
    const pending = yield* this.lateBinding.find(job);
    const count = pending?.remove(node);
    if (!pending || !count) return;
    if (cause.kind === "long-work") {
      const [once, twice] = this.refused.get(pending) ?? [0, 0];
      this.refused.set(pending, cause.refusals > 1 ? [once, twice + count] : [once + count, twice]);
      this.followUpSoon();
    } else if (cause.kind === "stolen" && this.mayQueueAt(pending, this.nodes.get(cause.thief))) {
      yield* this.send(pending, cause.thief, count);
    } else this.lateBinding.replenish(pending);
  }

  private *followUp(): MasterSteps {
    for (const [pending, [once, twice]] of this.refused) {
      if (yield* this.lateBinding.isPending(pending)) yield* this.probeAgain(pending, once, twice);
    }
    for (const pending of this.granted) {
      // Only when it has halved: telling each node of each task would cost the square of the job's size.
      const remaining = pending.job.startableCount;
      const told = this.toldRemaining.get(pending) ?? pending.job.spec.count;
      if (remaining > 0 && remaining <= told / 2) yield* this.tellRemaining(pending, remaining);
    }
    this.refused.clear();
    this.granted.clear();
  }

  /** Eagle's second round goes to nodes that are clear of long work, and its third to the reserve, or else anywhere. */
  private *probeAgain(pending: PendingJob, once: number, twice: number): MasterSteps {
    const isClear = (node: ClusterNodeView): boolean => this.longWork.leavesRoom(node, pending.job.spec.task.resources);
    const last = (yield* this.probe(pending, once, 1, isClear)) ? twice : once + twice;
    if (last === 0 || (yield* this.probe(pending, last, undefined, (node) => this.isShortOnly(node)))) return;
    if (!(yield* this.probe(pending, last))) this.lateBinding.replenish(pending);
  }

  private *tellRemaining(pending: PendingJob, remaining: number): MasterSteps {
    this.toldRemaining.set(pending, remaining);
    const message = { type: "RemainingTasksUpdate", job: pending.job.id, remaining } as const;
    for (const node of pending.places.keys()) yield { type: "post", to: node, message };
  }
}
