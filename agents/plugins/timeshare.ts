import { chooseRunning, PASSES_PER_SLICE, type Sharer } from "../../policy/timeshare.ts";
import type { FoundStay } from "../driver.ts";
import type { NodeParts } from "../node/parts.ts";
import type { Resident } from "../node/stays/residents.ts";
import type { Cancel } from "../ports.ts";
import type { NodeFeature } from "./api/node.ts";

const SOONEST_PASS_MS = 100;

interface Service {
  /** Up to the start of its present run. */
  attainedMs: number;
  runningSinceMs: number | undefined;
  suspensions: number;
}

/** `admission: timeshare`: a node takes more than it can run at once, and runs the tasks that have had the least. */
export class Timeshare implements NodeFeature {
  private readonly services = new Map<Resident, Service>();
  private timer: Cancel | undefined;

  constructor(private readonly node: NodeParts) {}

  started(resident: Resident, found: FoundStay | undefined): void {
    if (resident.assignment.spec.opportunistic) return;
    const attainedMs = resident.assignment.progressMs + (found?.ranMs ?? 0);
    this.services.set(resident, { attainedMs, runningSinceMs: undefined, suspensions: 0 });
    // The agent's account must agree with the driver before it can lift a suspension.
    if (found?.throttledToMillis === 0) this.node.residents.adjust(resident, { isParked: true });
    if (found) this.passAfter(0);
    else this.pass();
  }

  ended(resident: Resident): void {
    this.services.delete(resident);
    this.pass();
  }

  /** The bench puts the paper's baselines in its place. */
  choose<T extends Sharer>(sharers: readonly T[]): Set<T> {
    return chooseRunning(sharers, this.node.occupancy.view.capacity.cpuMillis, this.node.policy.timeSliceMs);
  }

  /** Work that others wait on takes no turns, and a task that is on its way out is not held up. */
  private isExempt(resident: Resident): boolean {
    const { type, priority, preemptible } = resident.assignment.spec;
    const isGoing = resident.isStopping || this.node.mover.isLeaving(resident);
    return isGoing || type === "service" || priority === "production" || !preemptible;
  }

  private pass(): void {
    const { scope, residents, policy, uplink, occupancy } = this.node;
    const nowMs = scope.clock.nowMs();
    const sharers = Array.from(this.services, ([resident, service]) => {
      const runningForMs = service.runningSinceMs === undefined ? undefined : nowMs - service.runningSinceMs;
      const heldMillis = resident.terms.yieldedToMillis ?? resident.assignment.spec.resources.cpuMillis;
      // A task that has outgrown its node takes all of it for a turn, or it would never get one.
      const cpuMillis = Math.min(heldMillis, occupancy.view.capacity.cpuMillis);
      const attainedMs = service.attainedMs + (runningForMs ?? 0);
      const isExempt = this.isExempt(resident);
      return { resident, service, cpuMillis, runningForMs, attainedMs, suspensions: service.suspensions, isExempt };
    });
    const running = this.choose(sharers);
    for (const sharer of sharers) {
      const { resident, service } = sharer;
      const isParked = !running.has(sharer);
      if (!isParked) service.runningSinceMs ??= nowMs;
      else if (service.runningSinceMs !== undefined) {
        Object.assign(service, {
          attainedMs: sharer.attainedMs,
          runningSinceMs: undefined,
          suspensions: sharer.suspensions + 1,
        });
      }
      if (isParked === (resident.terms.isParked === true)) continue;
      residents.adjust(resident, { isParked });
      uplink.report(resident);
    }
    if (running.size < sharers.length) this.passAfter(Math.max(SOONEST_PASS_MS, policy.timeSliceMs / PASSES_PER_SLICE));
  }

  private passAfter(delayMs: number): void {
    this.timer?.();
    this.timer = this.node.scope.clock.after(delayMs, () => this.pass());
  }
}
