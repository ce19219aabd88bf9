import type { NodeParts } from "../node/parts.ts";
import { cpuLimitOf, type Resident } from "../node/stays/residents.ts";
import type { NodeFeature } from "./api/node.ts";

/** Until it first passes, a task is checked at least this often, as an update is waiting for it. */
const STARTING_EVERY_MS = 500;

/** Checks services, says which are ready, and restarts one that keeps failing. */
export class Health implements NodeFeature {
  private readonly problems = new WeakMap<Resident, string>();

  constructor(private readonly node: NodeParts) {}

  started(resident: Resident): void {
    const { scope, driver, residents, uplink } = this.node;
    const { stay, spec } = resident.assignment;
    const { health } = spec;
    if (!health) return;
    let patientUntilMs = scope.clock.nowMs() + health.startWithinMs;
    let failures = 0;

    const judge = (problem: string | undefined): void => {
      if (!resident.footprint || resident.isStopping) return;
      if (problem === undefined) patientUntilMs = Number.NEGATIVE_INFINITY;
      const isStarting = scope.clock.nowMs() < patientUntilMs;
      // A task that has been suspended, or halted for a move, cannot answer.
      const isExcused = isStarting || cpuLimitOf(resident.terms) === 0 || this.node.mover.handoverOf(resident);
      failures = problem === undefined || isExcused ? 0 : failures + 1;
      if (resident.isUnready !== (problem !== undefined)) {
        resident.isUnready = problem !== undefined;
        uplink.report(resident);
      }
      if (failures < health.failures) {
        scope.clock.after(isStarting ? Math.min(STARTING_EVERY_MS, health.everyMs) : health.everyMs, check);
        return;
      }
      scope.log.warn({ stay, problem }, "a task fails its health check");
      if (problem) this.problems.set(resident, problem);
      residents.stop(resident, "unhealthy");
    };
    const check = (): void => {
      if (!resident.footprint || resident.isStopping) return;
      if (cpuLimitOf(resident.terms) === 0) judge("it is suspended");
      else driver.checkHealth(stay, scope.guard(judge));
    };
    check();
  }

  ended(resident: Resident): void {
    const { ending } = resident;
    if (ending?.cause === "unhealthy")
      this.node.residents.end(resident, { ...ending, detail: this.problems.get(resident) });
  }
}
