import type { NodeAction, NodeActions, NodeContext, NodePlugin, StayView } from "./api/node.ts";

/** Until it first passes, a task is checked at least this often, as an update is waiting for it. */
const STARTING_EVERY_MS = 500;

/** Checks services, says which are ready, and restarts one that keeps failing. */
export class HealthChecks implements NodePlugin {
  constructor(private readonly node: NodeContext) {}

  onAdmitted(stay: StayView): NodeActions {
    const { health } = stay.assignment.spec;
    if (!health) return;
    const { node } = this;
    const admittedAtMs = node.nowMs();
    let hasPassed = false;
    let failures = 0;

    const judge = function* (problem: string | undefined): Iterable<NodeAction> {
      if (!stay.isActive) return;
      hasPassed ||= problem === undefined;
      const isStarting = !hasPassed && node.nowMs() < Math.max(admittedAtMs, stay.startedAtMs) + health.startWithinMs;
      // A task that has been suspended, or halted for a move, cannot answer.
      const isExcused = isStarting || stay.cpuLimitMillis === 0 || node.moves.hasTarget(stay);
      failures = problem === undefined || isExcused ? 0 : failures + 1;
      yield { type: "setReady", stay: stay.id, isReady: problem === undefined };
      if (failures < health.failures) {
        node.after(isStarting ? Math.min(STARTING_EVERY_MS, health.everyMs) : health.everyMs, check);
      } else {
        node.log.warn({ stay: stay.id, problem }, "a task fails its health check");
        yield { type: "stop", stay: stay.id, reason: "unhealthy", detail: problem };
      }
    };
    const check = (): NodeActions => {
      if (!stay.isActive) return;
      if (stay.cpuLimitMillis === 0) return judge("it is suspended");
      return [{ type: "checkHealth", stay: stay.id, done: judge }];
    };
    return check();
  }
}
