import { type Ending, outcomeOf } from "../../protocol/stay.ts";
import type { Facts } from "../facts/facts.ts";
import type { FaultLog } from "../facts/fault-log.ts";
import { describeTask, type StayFacts, type TaskFacts } from "../facts/types.ts";
import type { Topology } from "../scenario/topology.ts";
import { describeStay } from "./epochs.ts";
import type { ReportViolation } from "./violations.ts";

/** A node that was unreachable for fewer heartbeats than this still holds its lease. */
const MIN_ABSENT_HEARTBEATS = 3;
/** A cell whose masters are all unreachable for this long is taken to be lost. */
const MIN_CELL_ABSENT_HEARTBEATS = 20;
/** A stay can start late, from a commit that was sent before its node became unreachable. */
const LOOK_BACK_HEARTBEATS = 20;

/** Promise 6: a task is stopped only by its job's options, by its user, or because its node is unreachable. */
export function checkSurvival(
  facts: Facts,
  report: ReportViolation,
  faultLog: FaultLog,
  topology: Topology,
  heartbeatMs: number,
): void {
  const masters = [...topology.members.values()].flatMap((member) => (member.role === "local-master" ? [member] : []));
  const targets = new WeakMap<TaskFacts, readonly string[]>();
  facts.on("transferring", ({ task }, target) => targets.set(task, [...(targets.get(task) ?? []), target]));

  /** Masters may abandon an attempt if its node, or the target of its move, has been unreachable. */
  const mayBeGivenUp = ({ task, id }: StayFacts): boolean => {
    if (task.job.spec.copyStragglersAfterMs !== undefined) return true;
    const stays = task.stays.filter((stay) => stay.id.attempt === id.attempt);
    const sinceMs = (stays[0]?.startedAtMs ?? 0) - LOOK_BACK_HEARTBEATS * heartbeatMs;
    const moveTargets = targets.get(task) ?? [];
    // Even a brief loss of either end can leave a move in doubt.
    const minAbsenceMs = moveTargets.length > 0 ? 0 : MIN_ABSENT_HEARTBEATS * heartbeatMs;
    const nodes = [...stays.map(({ host }) => host.name), ...moveTargets];
    // A node that could have stood in has not been without a master for so long.
    const wasCellAway = (node: string): boolean =>
      !(facts.policy.standIn && !topology.outdated.has(node)) &&
      masters
        .filter(({ cell }) => cell === facts.hosts.get(node)?.cell)
        .every(({ name }) => faultLog.absenceMs(name, sinceMs) > MIN_CELL_ABSENT_HEARTBEATS * heartbeatMs);
    return nodes.some((node) => faultLog.absenceMs(node, sinceMs) > minAbsenceMs || wasCellAway(node));
  };

  const isJustified = (stay: StayFacts, { cause }: Ending): boolean => {
    const { spec, task, id } = stay;
    switch (cause) {
      case "cancelled":
        return facts.mayBeCancelled(task.job) || task.job.spec.copyStragglersAfterMs !== undefined;
      case "preempted":
        return spec.preemptible && spec.priority !== "production";
      case "unhealthy":
        return spec.health !== undefined && spec.work.kind === "synthetic" && spec.work.exitCode !== 0;
      case "timed-out": {
        const first = task.stays.find((other) => other.id.attempt === id.attempt) ?? stay;
        return facts.nowMs - first.startedAtMs >= (spec.timeoutMs ?? Number.POSITIVE_INFINITY);
      }
      case "superseded":
        return task.job.cancelRequested || task.job.isCancelled || mayBeGivenUp(stay);
      case "lease-expired":
        return spec.onDisconnect === "stop" && faultLog.disturbedAtMs + faultLog.absenceMs(stay.host.name, 0) > 0;
      case "shutdown":
        return false;
      default:
        return true;
    }
  };

  facts.on("ended", (stay, ending) => {
    if (isJustified(stay, ending)) return;
    report(
      6,
      stay.id,
      `${describeTask(stay.task)} was stopped as ${ending.cause} for no cause, in ${describeStay(stay)}`,
    );
  });

  facts.on("started", (stay) => {
    const { task, id, spec } = stay;
    for (const earlier of task.stays) {
      if (earlier.id.attempt >= id.attempt) continue;
      const hasSucceeded = earlier.ending && outcomeOf(earlier.ending) === "succeeded" && spec.type === "batch";
      if ((earlier.ending && !hasSucceeded) || mayBeGivenUp(earlier)) continue;
      const state = hasSucceeded ? "had succeeded" : "was running";
      report(
        6,
        id,
        `${describeTask(task)} was started again, though ${describeStay(earlier)} ${state} on a node in reach`,
      );
    }
  });
}
