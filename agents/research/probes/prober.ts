import { placeByLeastWait } from "../../../policy/research/hawk.ts";
import { isReserved, isWorthWaitingFor } from "../../../policy/research/lines.ts";
import { dealProbes, probeCountFor, sampleOf } from "../../../policy/research/sparrow.ts";
import { needsOf } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Scope } from "../../common/scope.ts";
import type { CellLink } from "../../global-master/cells/cell-link.ts";
import type { ViewedNode } from "../../global-master/cells/cell-view.ts";
import type { GlobalParts } from "../../global-master/parts.ts";
import type { OwnedQueue } from "../../global-master/queue/owned-queue.ts";
import type { QueuedJob } from "../../global-master/queue/queued-job.ts";
import type { Placer } from "../../plugins/api/global-master.ts";
import { LateBinding, type Lines } from "../late-binding.ts";
import { NodeList } from "../node-list.ts";
import type { PendingJob } from "../pending-job.ts";
import { estimateOf, LongWork } from "./long-work.ts";
import type { Variant } from "./variants.ts";

/** The scheduler's side of the probe queue: it sends probes, and gives a task to each node whose turn has come. */
export class Prober implements Placer, Lines {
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
    private readonly scope: Scope,
    private readonly master: GlobalParts,
    private readonly variant: Variant,
  ) {
    this.policy = master.settings.policy;
    this.sortsByLength = variant.placesLongJobs || this.policy.shortReserve > 0;
    this.lateBinding = new LateBinding(scope, master, this);
    this.nodes = new NodeList(master.cluster);
    this.followUpSoon = scope.batched(() => this.followUp());
    this.forgetLongWorkSoon = scope.batched(() => {
      this.knownLongWork = undefined;
    });
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    return this.lateBinding.review(queue, job);
  }

  describeWait(job: QueuedJob): string | undefined {
    return this.lateBinding.describeWait(job, "node");
  }

  receive({ from, message }: Envelope): void {
    if (message.type === "TaskRequest") this.answer(message);
    else if (message.type === "PlaceReturn") this.takeBack(from, message);
  }

  updated(link: CellLink, update: MessageOf<"CellUpdate">): void {
    this.nodes.updated(link, update);
    this.lateBinding.updated(update);
    for (const { stay, node } of update.refusals) this.deny(node, stay.job);
  }

  enter(pending: PendingJob, tasks: number): boolean {
    const { variant, policy } = this;
    if (variant.placesLongJobs && !pending.short) return this.placeLong(pending, tasks);
    const count = probeCountFor(tasks, policy.probeRatio, variant.leastProbes);
    return this.probe(pending, count, variant.shunsLongWork ? 0 : undefined);
  }

  /** Nodes acknowledge no probe, so they are all sent again, and those on nodes that have gone are written off. */
  check(pending: PendingJob): void {
    for (const name of pending.places.keys()) {
      if (this.mayQueueAt(pending, this.nodes.get(name))) this.send(pending, name, 0);
      else this.deny(name, pending.job.id);
    }
  }

  withdraw(pending: PendingJob): void {
    this.tellRemaining(pending, 0);
  }

  /** The bench puts the paper's baseline in its place. */
  deal(nodes: ViewedNode[], count: number, isCandidate: (node: ViewedNode) => boolean): Map<ViewedNode, number> {
    return dealProbes(nodes, count, isCandidate, () => this.scope.random.next());
  }

  /** Worked out once for all that happens in one turn of the event loop. */
  private get longWork(): LongWork {
    this.knownLongWork ??= new LongWork(this.master, this.lateBinding.all(), this.scope.clock.wallMs());
    this.forgetLongWorkSoon();
    return this.knownLongWork;
  }

  private isShortOnly({ slot }: ViewedNode): boolean {
    return isReserved(slot, this.policy.shortReserve);
  }

  private mayQueueAt({ job, short }: PendingJob, node: ViewedNode | undefined): boolean {
    if (!node || (!short && this.isShortOnly(node))) return false;
    return this.nodes.isCurrent(node) && isWorthWaitingFor(node.view, job.spec.task);
  }

  private probe(pending: PendingJob, count: number, refusals?: number, test?: (node: ViewedNode) => boolean): boolean {
    const isCandidate = (node: ViewedNode): boolean => test?.(node) !== false && this.mayQueueAt(pending, node);
    const dealt = this.deal(this.nodes.all, count, isCandidate);
    for (const [{ view }, probes] of dealt) this.send(pending, view.name, probes, refusals);
    return dealt.size > 0;
  }

  private placeLong(pending: PendingJob, count: number): boolean {
    const { job } = pending;
    const { longWork } = this;
    const estimateMs = estimateOf(job, this.policy);
    const lines = this.nodes.all
      .filter((node) => this.mayQueueAt(pending, node))
      .map((node) => longWork.lineAt(node, job.spec.task.resources));
    for (const [{ node }, tasks] of placeByLeastWait(lines, count, estimateMs)) {
      longWork.add(node.view.name, job, tasks, estimateMs);
      this.send(pending, node.view.name, tasks);
    }
    return lines.length > 0;
  }

  private send(pending: PendingJob, node: string, added: number, refusals?: number): void {
    const { job, queue, short } = pending;
    pending.add(node, added);
    this.scope.post(node, {
      type: "ProbeRequest",
      job: job.id,
      queue: queue.name,
      needs: needsOf(job.spec.task),
      short,
      count: pending.places.get(node) ?? 0,
      estimateMs: estimateOf(job, this.policy),
      remaining: job.startableCount,
      refusals,
      victims: this.variant.steals ? this.victimsFor(node) : undefined,
    });
  }

  private victimsFor(thief: string): string[] {
    const isVictim = (node: ViewedNode): boolean =>
      !this.isShortOnly(node) && node.view.state === "ready" && node.view.name !== thief;
    const victims = sampleOf(this.nodes.all, this.policy.stealAttempts, isVictim, () => this.scope.random.next());
    return victims.map(({ view }) => view.name);
  }

  private answer({ job, node: name, isLast }: MessageOf<"TaskRequest">): void {
    const pending = this.lateBinding.find(job);
    const node = this.nodes.get(name);
    const isSticky = this.variant.isSticky && pending?.short;
    if (isLast) pending?.remove(name);
    else if (!isSticky) pending?.remove(name, 1);
    if (!pending || !this.mayQueueAt(pending, node) || !this.lateBinding.grant(pending, node)) this.deny(name, job);
    else if (isSticky) {
      this.granted.add(pending);
      this.followUpSoon();
    }
  }

  /** The node drops all its probes of the job. */
  private deny(node: string, job: string): void {
    this.scope.post(node, { type: "TaskDenial", job, node });
    const pending = this.lateBinding.find(job);
    if (!pending) return;
    pending.remove(node);
    this.lateBinding.replenish(pending);
  }

  private takeBack(node: string, { job, cause }: MessageOf<"PlaceReturn">): void {
    const pending = this.lateBinding.find(job);
    const count = pending?.remove(node);
    if (!pending || !count) return;
    if (cause.kind === "long-work") {
      const [once, twice] = this.refused.get(pending) ?? [0, 0];
      this.refused.set(pending, cause.refusals > 1 ? [once, twice + count] : [once + count, twice]);
      this.followUpSoon();
    } else if (cause.kind === "stolen" && this.mayQueueAt(pending, this.nodes.get(cause.thief))) {
      this.send(pending, cause.thief, count);
    } else this.lateBinding.replenish(pending);
  }

  private followUp(): void {
    for (const [pending, [once, twice]] of this.refused) {
      if (this.lateBinding.find(pending.job.id) === pending) this.probeAgain(pending, once, twice);
    }
    for (const pending of this.granted) {
      // Only when it has halved: telling each node of each task would cost the square of the job's size.
      const remaining = pending.job.startableCount;
      const told = this.toldRemaining.get(pending) ?? pending.job.spec.count;
      if (remaining > 0 && remaining <= told / 2) this.tellRemaining(pending, remaining);
    }
    this.refused.clear();
    this.granted.clear();
  }

  /** Eagle's second round goes to nodes that are clear of long work, and its third to the reserve, or else anywhere. */
  private probeAgain(pending: PendingJob, once: number, twice: number): void {
    const isClear = (node: ViewedNode): boolean => this.longWork.leavesRoom(node, pending.job.spec.task.resources);
    const last = this.probe(pending, once, 1, isClear) ? twice : once + twice;
    if (last === 0 || this.probe(pending, last, undefined, (node) => this.isShortOnly(node))) return;
    if (!this.probe(pending, last)) this.lateBinding.replenish(pending);
  }

  private tellRemaining(pending: PendingJob, remaining: number): void {
    this.toldRemaining.set(pending, remaining);
    const message = { type: "RemainingTasksUpdate", job: pending.job.id, remaining } as const;
    for (const node of pending.places.keys()) this.scope.post(node, message);
  }
}
