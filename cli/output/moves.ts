import type { MoveCost } from "../../protocol/stay.ts";
import { formatBytes, formatDuration } from "../../protocol/units.ts";
import type { Move } from "../../protocol/wire/messages/client.ts";
import { formatTable } from "./table.ts";

export function formatCost(cost: MoveCost | undefined): string | undefined {
  if (!cost) return undefined;
  const size = cost.bytes === 0 ? "0B" : formatBytes(cost.bytes);
  return `${size} in ${formatDuration(cost.durationMs)}, paused ${formatDuration(cost.downtimeMs)}`;
}

/** One table of what moved, and one of what did not. */
export function formatMoves(moves: readonly Move[]): string[] {
  const moved = moves.filter(({ to }) => to !== undefined);
  const stuck = moves.filter(({ to }) => to === undefined);
  const place = ({ task, from }: Move): string[] => [task.job, String(task.index), from];
  const tables = [
    moved.length > 0 &&
      formatTable(
        ["JOB", "TASK", "FROM", "TO", "PREDICTED", "MEASURED"],
        moved.map((move) => [...place(move), move.to, formatCost(move.predicted), formatCost(move.measured)]),
      ),
    stuck.length > 0 &&
      formatTable(
        ["JOB", "TASK", "FROM", "FAILED BECAUSE"],
        stuck.map((move) => [...place(move), move.problem]),
      ),
  ];
  return tables.filter((table) => table !== false);
}

export function moveAsJson({ task, from, to, problem, predicted, measured }: Move): object {
  return {
    job: task.job,
    task: task.index,
    from,
    to: to ?? null,
    problem: problem ?? null,
    predicted: predicted ?? null,
    measured: measured ?? null,
  };
}
