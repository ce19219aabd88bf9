import { placeByLeastWait } from "../../../policy/strategies/hawk.ts";
import { isReserved, isWorthWaitingFor } from "../../../policy/strategies/lines.ts";
import { dealProbes, probeCountFor, sampleOf } from "../../../policy/strategies/sparrow.ts";
import type { Envelope, MessageOf } from "../../../protocol/envelope.ts";
import { needsOf } from "../../../protocol/job.ts";
import type { Policy } from "../../../protocol/settings.ts";
import type { Scope } from "../../common/scope.ts";
import type { CellLink } from "../../global-master/cell-link.ts";
import type { ViewedNode } from "../../global-master/cell-view.ts";
import type { OwnedQueue } from "../../global-master/owned-queue.ts";
import type { GlobalParts } from "../../global-master/parts.ts";
import type { QueuedJob } from "../../global-master/queued-job.ts";
import { Custody, type Lines } from "../custody.ts";
import { NodeList } from "../node-list.ts";
import type { Placer } from "../seam.ts";
import type { Ward } from "../ward.ts";
import { estimateOf, LongWork } from "./long-work.ts";
import type { Variant } from "./variants.ts";

/** The scheduler's side of the probe queue: it sends probes, and gives a task to each node whose turn has come. */
export class Prober implements Placer, Lines {
  readonly sortsByLength: boolean;
  private readonly policy: Policy;
  private readonly custody: Custody;
  private readonly nodes: NodeList;
  /** Probes that long work sent back, for the first time and for the second. */
  private readonly refused = new Map<Ward, [once: number, twice: number]>();
  private readonly granted = new Set<Ward>();
  private readonly toldRemaining = new WeakMap<Ward, number>();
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
    this.custody = new Custody(scope, master, this);
    this.nodes = new NodeList(master.cluster);
    this.followUpSoon = scope.batched(() => this.followUp());
    this.forgetLongWorkSoon = scope.batched(() => {
      this.knownLongWork = undefined;
    });
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    return this.custody.review(queue, job);
  }

  describeWait(job: QueuedJob): string | undefined {
    return this.custody.describeWait(job, "node");
  }

  receive({ from, message }: Envelope): void {
    if (message.type === "TaskRequest") this.answer(message);
    else if (message.type === "PlaceReturn") this.takeBack(from, message);
  }

  updated(link: CellLink, update: MessageOf<"CellUpdate">): void {
    this.nodes.updated(link, update);
    this.custody.updated(update);
    for (const { stay, node } of update.refusals) this.deny(node, stay.job);
  }

  enter(ward: Ward, tasks: number): boolean {
    const { variant, policy } = this;
    if (variant.placesLongJobs && !ward.short) return this.placeLong(ward, tasks);
    const count = probeCountFor(tasks, policy.probeRatio, variant.leastProbes);
    return this.probe(ward, count, variant.shunsLongWork ? 0 : undefined);
  }

  /** Nodes acknowledge no probe, so they are all sent again, and those on nodes that have gone are written off. */
  check(ward: Ward): void {
    for (const name of ward.places.keys()) {
      if (this.mayQueueAt(ward, this.nodes.get(name))) this.send(ward, name, 0);
      else this.deny(name, ward.job.id);
    }
  }

  withdraw(ward: Ward): void {
    this.tellRemaining(ward, 0);
  }

  /** The bench puts the paper's baseline in its place. */
  deal(nodes: ViewedNode[], count: number, isCandidate: (node: ViewedNode) => boolean): Map<ViewedNode, number> {
    return dealProbes(nodes, count, isCandidate, () => this.scope.random.next());
  }

  /** Worked out once for all that happens in one turn of the event loop. */
  private get longWork(): LongWork {
    this.knownLongWork ??= new LongWork(this.master, this.custody.all(), this.scope.clock.wallMs());
    this.forgetLongWorkSoon();
    return this.knownLongWork;
  }

  private isShortOnly({ slot }: ViewedNode): boolean {
    return isReserved(slot, this.policy.shortReserve);
  }

  private mayQueueAt({ job, short }: Ward, node: ViewedNode | undefined): boolean {
    if (!node || (!short && this.isShortOnly(node))) return false;
    return this.nodes.isCurrent(node) && isWorthWaitingFor(node.view, job.spec.task);
  }

  private probe(ward: Ward, count: number, refusals?: number, test?: (node: ViewedNode) => boolean): boolean {
    const isCandidate = (node: ViewedNode): boolean => test?.(node) !== false && this.mayQueueAt(ward, node);
    const dealt = this.deal(this.nodes.all, count, isCandidate);
    for (const [{ view }, probes] of dealt) this.send(ward, view.name, probes, refusals);
    return dealt.size > 0;
  }

  private placeLong(ward: Ward, count: number): boolean {
    const { job } = ward;
    const { longWork } = this;
    const estimateMs = estimateOf(job, this.policy);
    const lines = this.nodes.all
      .filter((node) => this.mayQueueAt(ward, node))
      .map((node) => longWork.lineAt(node, job.spec.task.resources));
    for (const [{ node }, tasks] of placeByLeastWait(lines, count, estimateMs)) {
      longWork.add(node.view.name, job, tasks, estimateMs);
      this.send(ward, node.view.name, tasks);
    }
    return lines.length > 0;
  }

  private send(ward: Ward, node: string, added: number, refusals?: number): void {
    const { job, queue, short } = ward;
    ward.add(node, added);
    this.scope.post(node, {
      type: "ProbeRequest",
      job: job.id,
      queue: queue.name,
      needs: needsOf(job.spec.task),
      short,
      count: ward.places.get(node) ?? 0,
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
    const ward = this.custody.find(job);
    const node = this.nodes.get(name);
    const isSticky = this.variant.isSticky && ward?.short;
    if (isLast) ward?.remove(name);
    else if (!isSticky) ward?.remove(name, 1);
    if (!ward || !this.mayQueueAt(ward, node) || !this.custody.grant(ward, node)) this.deny(name, job);
    else if (isSticky) {
      this.granted.add(ward);
      this.followUpSoon();
    }
  }

  /** The node drops all its probes of the job. */
  private deny(node: string, job: string): void {
    this.scope.post(node, { type: "TaskDenial", job, node });
    const ward = this.custody.find(job);
    if (!ward) return;
    ward.remove(node);
    this.custody.replenish(ward);
  }

  private takeBack(node: string, { job, cause }: MessageOf<"PlaceReturn">): void {
    const ward = this.custody.find(job);
    const count = ward?.remove(node);
    if (!ward || !count) return;
    if (cause.kind === "long-work") {
      const [once, twice] = this.refused.get(ward) ?? [0, 0];
      this.refused.set(ward, cause.refusals > 1 ? [once, twice + count] : [once + count, twice]);
      this.followUpSoon();
    } else if (cause.kind === "stolen" && this.mayQueueAt(ward, this.nodes.get(cause.thief))) {
      this.send(ward, cause.thief, count);
    } else this.custody.replenish(ward);
  }

  private followUp(): void {
    for (const [ward, [once, twice]] of this.refused) {
      if (this.custody.find(ward.job.id) === ward) this.probeAgain(ward, once, twice);
    }
    for (const ward of this.granted) {
      // Only when it has halved: telling each node of each task would cost the square of the job's size.
      const remaining = ward.job.startableCount;
      const told = this.toldRemaining.get(ward) ?? ward.job.spec.count;
      if (remaining > 0 && remaining <= told / 2) this.tellRemaining(ward, remaining);
    }
    this.refused.clear();
    this.granted.clear();
  }

  /** Eagle's second round goes to nodes that are clear of long work, and its third to the reserve, or else anywhere. */
  private probeAgain(ward: Ward, once: number, twice: number): void {
    const isClear = (node: ViewedNode): boolean => this.longWork.leavesRoom(node, ward.job.spec.task.resources);
    const last = this.probe(ward, once, 1, isClear) ? twice : once + twice;
    if (last === 0 || this.probe(ward, last, undefined, (node) => this.isShortOnly(node))) return;
    if (!this.probe(ward, last)) this.custody.replenish(ward);
  }

  private tellRemaining(ward: Ward, remaining: number): void {
    this.toldRemaining.set(ward, remaining);
    const message = { type: "RemainingTasksUpdate", job: ward.job.id, remaining } as const;
    for (const node of ward.places.keys()) this.scope.post(node, message);
  }
}
