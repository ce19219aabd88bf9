import type { Facts } from "../facts/facts.ts";
import { describeTask, type TaskFacts } from "../facts/types.ts";
import { describeStay } from "./epochs.ts";
import type { ReportViolation } from "./violations.ts";

/** Promise 4: a move reserves its target first. progress.ts checks that no move is left half done. */
export function checkMoves(facts: Facts, report: ReportViolation): void {
  // A reservation may expire before the source hears of it, so past reservations count too.
  const reservedAt = new WeakMap<TaskFacts, Set<string>>();

  facts.on("admitting", ({ id, host }) => {
    const task = id.move > 0 ? facts.taskOf(id) : undefined;
    if (task) reservedAt.set(task, (reservedAt.get(task) ?? new Set<string>()).add(host.name));
  });

  facts.on("transferring", ({ task, id, host, spec }, target) => {
    const fail = (problem: string): void =>
      report(4, id, `${host.name} began to move ${describeTask(task)}, ${problem}`);
    if (spec.migration === "never") fail("despite migration: never");
    if (!reservedAt.get(task)?.has(target)) fail("though its target had reserved nothing");
  });

  facts.on("started", (stay) => {
    if (stay.origin !== "launch" || stay.id.move === 0) return;
    report(4, stay.id, `${describeTask(stay.task)} started as ${describeStay(stay)} without a reservation`);
  });
}
