import { chooseRunning, PASSES_PER_SLICE, type TimesharedTask } from "../../policy/research/timeshare.ts";
import type { Adoption, NodeAction, NodeActions, NodeContext, NodePlugin, StayView } from "../plugins/api/node.ts";
import type { Cancel } from "../ports.ts";

const MIN_PASS_INTERVAL_MS = 100;

/** Which of the tasks run until the next pass. */
export type RunningChooser = <T extends TimesharedTask>(
  sharers: readonly T[],
  capacityMillis: number,
  sliceMs: number,
) => Set<T>;

interface AttainedService {
  /** Up to the start of its present run. */
  attainedMs: number;
  runningSinceMs: number | undefined;
  suspensions: number;
}

/** `admission: timeshare`: a node takes more than it can run at once, and runs the tasks that have had the least. */
export class Timeshare implements NodePlugin {
  private readonly services = new Map<StayView, AttainedService>();
  private timer: Cancel | undefined;

  constructor(
    private readonly node: NodeContext,
    private readonly choose: RunningChooser = chooseRunning,
  ) {}

  *onAdmitted(stay: StayView, adoption: Adoption | undefined): Iterable<NodeAction> {
    if (stay.assignment.spec.opportunistic) return;
    const attainedMs = stay.assignment.progressMs + (adoption?.ranMs ?? 0);
    this.services.set(stay, { attainedMs, runningSinceMs: undefined, suspensions: 0 });
    // The agent's account must agree with the driver before it can lift a suspension.
    if (adoption?.throttledToMillis === 0) yield { type: "adjust", stay: stay.id, change: { isParked: true } };
    if (adoption) this.passAfter(0);
    else yield* this.pass();
  }

  onEnded(stay: StayView): NodeActions {
    this.services.delete(stay);
    return this.pass();
  }

  /** Work that others wait on takes no turns, and a task that is on its way out is not held up. */
  private isExempt(stay: StayView): boolean {
    const { type, priority, preemptible } = stay.assignment.spec;
    const isGoing = !stay.isActive || this.node.moves.isLeaving(stay);
    return isGoing || type === "service" || priority === "production" || !preemptible;
  }

  private *pass(): Iterable<NodeAction> {
    const { policy, view } = this.node;
    const nowMs = this.node.nowMs();
    const sharers = Array.from(this.services, ([stay, service]) => {
      const runningForMs = service.runningSinceMs === undefined ? undefined : nowMs - service.runningSinceMs;
      const heldMillis = stay.adjustments.yieldedToMillis ?? stay.assignment.spec.resources.cpuMillis;
      // A task that has outgrown its node takes all of it for a turn, or it would never get one.
      const cpuMillis = Math.min(heldMillis, view.capacity.cpuMillis);
      const attainedMs = service.attainedMs + (runningForMs ?? 0);
      const isExempt = this.isExempt(stay);
      return { stay, service, cpuMillis, runningForMs, attainedMs, suspensions: service.suspensions, isExempt };
    });
    const running = this.choose(sharers, view.capacity.cpuMillis, policy.timeSliceMs);
    for (const sharer of sharers) {
      const { stay, service } = sharer;
      const isParked = !running.has(sharer);
      if (!isParked) service.runningSinceMs ??= nowMs;
      else if (service.runningSinceMs !== undefined) {
        Object.assign(service, {
          attainedMs: sharer.attainedMs,
          runningSinceMs: undefined,
          suspensions: sharer.suspensions + 1,
        });
      }
      if (isParked === (stay.adjustments.isParked === true)) continue;
      yield { type: "adjust", stay: stay.id, change: { isParked } };
      yield { type: "report", stay: stay.id };
    }
    if (running.size < sharers.length)
      this.passAfter(Math.max(MIN_PASS_INTERVAL_MS, policy.timeSliceMs / PASSES_PER_SLICE));
  }

  private passAfter(delayMs: number): void {
    this.timer?.();
    this.timer = this.node.after(delayMs, () => this.pass());
  }
}
