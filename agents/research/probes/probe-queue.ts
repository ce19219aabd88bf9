import { nextByRemainingWork } from "../../../policy/research/eagle.ts";
import { stealableRun } from "../../../policy/research/hawk.ts";
import { insertByPriority, isWorthWaitingFor } from "../../../policy/research/lines.ts";
import { refusalOf, withTask } from "../../../policy/verdict.ts";
import { add, fitsBeside, NO_RESOURCES, type Resources, times } from "../../../protocol/resources.ts";
import type { Needs } from "../../../protocol/spec/job.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { NodeParts } from "../../node/parts.ts";
import type { Resident } from "../../node/stays/residents.ts";
import type { NodeExtension } from "../../plugins/api/node.ts";
import type { Cancel } from "../../ports.ts";
import type { Variant } from "./variants.ts";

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
interface Request {
  readonly probe: Probe;
  readonly cancelTimeout: Cancel;
}

/** The node's side: probes wait in line, and the first asks for a task once there is room. Nothing passes it meanwhile. */
export class ProbeQueue implements NodeExtension {
  private probes: Probe[] = [];
  private readonly requests: Request[] = [];
  /** Work that came by another way is of unknown length, and counts as long. */
  private readonly isShort = new WeakMap<Resident, boolean>();
  private readonly unanswered = new Map<string, number>();
  private victims: readonly string[] = [];
  /** A move or a reservation frees room with no word to the queue. */
  private readonly pollLater: () => void;

  constructor(
    private readonly node: NodeParts,
    private readonly variant: Variant,
  ) {
    const heartbeatMs = (): number => node.uplink.membership.timeouts.heartbeatMs;
    this.pollLater = node.scope.batched(() => this.changed(), heartbeatMs);
  }

  receive({ from, message }: Envelope): void {
    switch (message.type) {
      case "ProbeRequest":
        this.enqueue(from, message);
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
        this.yieldTo(message);
        break;
      default:
        return;
    }
    this.serve();
  }

  changed(): void {
    for (const resident of this.node.residents.all()) {
      if (!this.isShort.has(resident))
        this.isShort.set(resident, this.settle(resident.assignment.stay.job)?.short ?? false);
    }
    if (this.node.occupancy.view.state !== "ready")
      for (const probe of this.probes) this.giveBack(probe, { kind: "unfit" });
    this.serve();
  }

  private enqueue(scheduler: string, request: MessageOf<"ProbeRequest">): void {
    const { job, queue, needs, short, estimateMs, count, remaining, refusals, victims = [] } = request;
    this.victims = victims;
    const known = this.probes.find((probe) => probe.job === job);
    if (known?.scheduler === scheduler && known.short === short) {
      Object.assign(known, { count, remaining });
      return;
    }
    if (known) this.drop((probe) => probe === known);
    const probe = { job, queue, scheduler, needs, short, estimateMs, count, remaining, lostMs: 0 };
    if (!isWorthWaitingFor(this.node.occupancy.view, needs)) this.giveBack(probe, { kind: "unfit" });
    else if (
      refusals !== undefined &&
      !fitsBeside(needs.resources, this.longWork(), this.node.occupancy.view.capacity)
    ) {
      this.giveBack(probe, { kind: "long-work", refusals: refusals + 1 });
    } else insertByPriority(this.probes, probe);
  }

  private serve(): void {
    const { view: actual } = this.node.occupancy;
    let view = this.requests.reduce((sum, { probe }) => withTask(sum, probe.needs), actual);
    for (let probe = this.next(); probe; probe = this.next()) {
      if (!isWorthWaitingFor(actual, probe.needs)) this.giveBack(probe, { kind: "unfit" });
      else if (refusalOf(view, probe.needs)) {
        this.pollLater();
        return;
      } else {
        this.ask(probe);
        view = withTask(view, probe.needs);
      }
    }
    if (this.requests.length > 0 || view.state !== "ready" || view.counted.cpuMillis >= view.capacity.cpuMillis) return;
    this.passOn({ type: "StealRequest", thief: view, victims: [...this.victims] });
    this.victims = [];
  }

  private next(): Probe | undefined {
    const { probes } = this;
    const [first] = probes;
    if (!first || !this.variant.isSticky) return first;
    return probes[nextByRemainingWork(probes.filter(({ needs }) => needs.priority === first.needs.priority))];
  }

  private ask(probe: Probe): void {
    const { scope, uplink } = this.node;
    const { job, queue, scheduler } = probe;
    for (const passed of this.probes.slice(0, this.probes.indexOf(probe))) passed.lostMs += probe.estimateMs;
    const left = this.variant.isSticky && probe.short ? --probe.remaining : --probe.count;
    if (left <= 0) this.drop((each) => each === probe);
    const cancelTimeout = scope.clock.after(uplink.membership.timeouts.suspectMs, () => this.timeOut(probe));
    this.requests.push({ probe, cancelTimeout });
    // The local master checks the launch against what it has heard, so it must hear of the room first.
    uplink.update();
    scope.post(scheduler, { type: "TaskRequest", job, queue, node: scope.name, isLast: left <= 0 });
  }

  /** Ends the oldest request for the job. */
  private settle(job: string): Probe | undefined {
    const place = this.requests.findIndex(({ probe }) => probe.job === job);
    const [request] = place < 0 ? [] : this.requests.splice(place, 1);
    request?.cancelTimeout();
    if (request) this.unanswered.delete(request.probe.scheduler);
    return request?.probe;
  }

  private timeOut({ job, scheduler }: Probe): void {
    const count = (this.unanswered.get(scheduler) ?? 0) + 1;
    this.settle(job);
    if (count < MAX_UNANSWERED) this.unanswered.set(scheduler, count);
    else this.drop((probe) => probe.scheduler === scheduler);
    this.serve();
  }

  private runningLongWork(): Resources {
    const long = this.node.residents.running().filter((resident) => !this.isShort.get(resident));
    const asked = this.requests.filter(({ probe }) => !probe.short).map(({ probe }) => probe.needs.resources);
    return [...long.map(({ footprint }) => footprint?.counted ?? NO_RESOURCES), ...asked].reduce(add, NO_RESOURCES);
  }

  private longWork(): Resources {
    const queued = this.probes.filter(({ short }) => !short).map(({ needs, count }) => times(needs.resources, count));
    return queued.reduce(add, this.runningLongWork());
  }

  private yieldTo(request: MessageOf<"StealRequest">): void {
    const { thief } = request;
    const run = this.probes.length > 0 ? stealableRun(this.runningLongWork().cpuMillis > 0, this.probes) : [];
    const stolen = run.filter(({ needs }) => !refusalOf(thief, needs));
    for (const probe of stolen) this.giveBack(probe, { kind: "stolen", thief: thief.name });
    if (stolen.length === 0) this.passOn(request);
  }

  private passOn({ type, thief, victims: [next, ...victims] }: MessageOf<"StealRequest">): void {
    if (next !== undefined) this.node.scope.post(next, { type, thief, victims });
  }

  private giveBack(probe: Probe, cause: MessageOf<"PlaceReturn">["cause"]): void {
    const { job, queue, count, scheduler } = probe;
    this.drop((each) => each === probe);
    this.node.scope.post(scheduler, { type: "PlaceReturn", job, queue, count, cause });
  }

  private drop(test: (probe: Probe) => boolean): void {
    this.probes = this.probes.filter((probe) => !test(probe));
  }
}
