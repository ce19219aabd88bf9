import { nextByRemainingWork } from "../../../policy/research/eagle.ts";
import { stealableRun } from "../../../policy/research/hawk.ts";
import { insertByPriority, isWorthWaitingFor } from "../../../policy/research/node-queues.ts";
import { refusalOf, withTask } from "../../../policy/verdict.ts";
import { add, fitsBeside, NO_RESOURCES, type Resources, times } from "../../../protocol/resources.ts";
import type { Needs } from "../../../protocol/spec/job.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { NodeAction, NodeContext, NodePlugin, StayView } from "../../plugins/api/node.ts";
import type { Cancel } from "../../ports.ts";
import type { ProbeVariant } from "./variants.ts";

/** A scheduler that leaves this many requests in a row unanswered is gone, and so are its probes. */
const MAX_UNANSWERED = 2;

/** All of one job's probes on this node. */
interface Probe {
  readonly job: string;
  readonly queue: string;
  readonly scheduler: string;
  readonly needs: Needs;
  readonly short: boolean;
  readonly estimateMs: number;
  count: number;
  remaining: number;
  lostMs: number;
}

/** A task has been asked for, and room is kept for it. */
interface PendingRequest {
  readonly probe: Probe;
  readonly cancelTimeout: Cancel;
}

/** The node's side: probes wait in line, and the first asks for a task once there is room. Nothing passes it meanwhile. */
export class ProbeQueue implements NodePlugin {
  private probes: Probe[] = [];
  private readonly requests: PendingRequest[] = [];
  /** Work that came by another way is of unknown length, and counts as long. */
  private readonly isShort = new WeakMap<StayView, boolean>();
  private readonly unanswered = new Map<string, number>();
  private victims: readonly string[] = [];
  private pollTimer: Cancel | undefined;

  constructor(
    private readonly node: NodeContext,
    private readonly variant: ProbeVariant,
  ) {}

  *onMessage({ from, message }: Envelope): Iterable<NodeAction> {
    switch (message.type) {
      case "ProbeRequest":
        yield* this.enqueue(from, message);
        break;
      case "TaskDenial":
        this.settle(message.job);
        this.drop(({ job }) => job === message.job);
        break;
      case "RemainingTasksUpdate":
        for (const probe of this.probes) if (probe.job === message.job) probe.remaining = message.remaining;
        this.drop(({ remaining }) => remaining === 0);
        break;
      case "StealRequest":
        yield* this.yieldTo(message);
        break;
      default:
        return;
    }
    yield* this.serve();
  }

  *onChanged(): Iterable<NodeAction> {
    for (const stay of this.node.stays.all()) {
      if (!this.isShort.has(stay)) this.isShort.set(stay, this.settle(stay.id.job)?.short ?? false);
    }
    if (this.node.view.state !== "ready")
      for (const probe of this.probes) yield* this.giveBack(probe, { kind: "unfit" });
    yield* this.serve();
  }

  private *enqueue(scheduler: string, request: MessageOf<"ProbeRequest">): Iterable<NodeAction> {
    const { job, queue, needs, short, estimateMs, count, remaining, refusals, victims = [] } = request;
    this.victims = victims;
    const known = this.probes.find((probe) => probe.job === job);
    if (known?.scheduler === scheduler && known.short === short) {
      Object.assign(known, { count, remaining });
      return;
    }
    if (known) this.drop((probe) => probe === known);
    const probe = { job, queue, scheduler, needs, short, estimateMs, count, remaining, lostMs: 0 };
    if (!isWorthWaitingFor(this.node.view, needs)) yield* this.giveBack(probe, { kind: "unfit" });
    else if (refusals !== undefined && !fitsBeside(needs.resources, this.longWork(), this.node.view.capacity)) {
      yield* this.giveBack(probe, { kind: "long-work", refusals: refusals + 1 });
    } else insertByPriority(this.probes, probe);
  }

  private *serve(): Iterable<NodeAction> {
    const { view: actual } = this.node;
    let view = this.requests.reduce((sum, { probe }) => withTask(sum, probe.needs), actual);
    for (let probe = this.next(); probe; probe = this.next()) {
      if (!isWorthWaitingFor(actual, probe.needs)) yield* this.giveBack(probe, { kind: "unfit" });
      else if (refusalOf(view, probe.needs)) {
        this.pollLater();
        return;
      } else {
        yield* this.ask(probe);
        view = withTask(view, probe.needs);
      }
    }
    if (this.requests.length > 0 || view.state !== "ready" || view.counted.cpuMillis >= view.capacity.cpuMillis) return;
    yield* this.passOn({ type: "StealRequest", thief: view, victims: [...this.victims] });
    this.victims = [];
  }

  /** A move or a reservation frees room with no word to the queue. */
  private pollLater(): void {
    this.pollTimer ??= this.node.after(this.node.timeouts.heartbeatMs, () => {
      this.pollTimer = undefined;
      return this.onChanged();
    });
  }

  private next(): Probe | undefined {
    const { probes } = this;
    const [first] = probes;
    if (!first || !this.variant.isSticky) return first;
    return probes[nextByRemainingWork(probes.filter(({ needs }) => needs.priority === first.needs.priority))];
  }

  private *ask(probe: Probe): Iterable<NodeAction> {
    const { job, queue, scheduler } = probe;
    for (const passed of this.probes.slice(0, this.probes.indexOf(probe))) passed.lostMs += probe.estimateMs;
    const left = this.variant.isSticky && probe.short ? --probe.remaining : --probe.count;
    if (left <= 0) this.drop((each) => each === probe);
    const cancelTimeout = this.node.after(this.node.timeouts.suspectMs, () => this.timeOut(probe));
    this.requests.push({ probe, cancelTimeout });
    // The local master checks the launch against what it has heard, so it must hear of the room first.
    yield { type: "updateMaster" };
    const message = { type: "TaskRequest", job, queue, node: this.node.view.name, isLast: left <= 0 } as const;
    yield { type: "post", to: scheduler, message };
  }

  /** Ends the oldest request for the job. */
  private settle(job: string): Probe | undefined {
    const place = this.requests.findIndex(({ probe }) => probe.job === job);
    const [request] = place < 0 ? [] : this.requests.splice(place, 1);
    request?.cancelTimeout();
    if (request) this.unanswered.delete(request.probe.scheduler);
    return request?.probe;
  }

  private *timeOut({ job, scheduler }: Probe): Iterable<NodeAction> {
    const count = (this.unanswered.get(scheduler) ?? 0) + 1;
    this.settle(job);
    if (count < MAX_UNANSWERED) this.unanswered.set(scheduler, count);
    else this.drop((probe) => probe.scheduler === scheduler);
    yield* this.serve();
  }

  private runningLongWork(): Resources {
    const long = this.node.stays.active().filter((stay) => !this.isShort.get(stay));
    const asked = this.requests.filter(({ probe }) => !probe.short).map(({ probe }) => probe.needs.resources);
    return [...long.map(({ footprint }) => footprint.counted), ...asked].reduce(add, NO_RESOURCES);
  }

  private longWork(): Resources {
    const queued = this.probes.filter(({ short }) => !short).map(({ needs, count }) => times(needs.resources, count));
    return queued.reduce(add, this.runningLongWork());
  }

  private *yieldTo(request: MessageOf<"StealRequest">): Iterable<NodeAction> {
    const { thief } = request;
    const run = this.probes.length > 0 ? stealableRun(this.runningLongWork().cpuMillis > 0, this.probes) : [];
    const stolen = run.filter(({ needs }) => !refusalOf(thief, needs));
    for (const probe of stolen) yield* this.giveBack(probe, { kind: "stolen", thief: thief.name });
    if (stolen.length === 0) yield* this.passOn(request);
  }

  private *passOn({ type, thief, victims: [next, ...victims] }: MessageOf<"StealRequest">): Iterable<NodeAction> {
    if (next !== undefined) yield { type: "post", to: next, message: { type, thief, victims } };
  }

  private *giveBack(probe: Probe, cause: MessageOf<"PlaceReturn">["cause"]): Iterable<NodeAction> {
    const { job, queue, count, scheduler } = probe;
    this.drop((each) => each === probe);
    yield { type: "post", to: scheduler, message: { type: "PlaceReturn", job, queue, count, cause } };
  }

  private drop(test: (probe: Probe) => boolean): void {
    this.probes = this.probes.filter((probe) => !test(probe));
  }
}
