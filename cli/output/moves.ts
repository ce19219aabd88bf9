import type { ProgressListener } from "../../client/moves.ts";
import type { MoveProgress } from "../../protocol/moves.ts";
import type { MoveCost } from "../../protocol/stay.ts";
import { formatBytes, formatDuration } from "../../protocol/units.ts";
import type { Move, MoveUnderWay } from "../../protocol/wire/messages/client.ts";
import type { ProgressBar } from "./progress.ts";
import { formatTable } from "./table.ts";

const MAX_SHARE_WHILE_SENDING = 0.99;

function formatSize(bytes: number): string {
  return bytes === 0 ? "0B" : formatBytes(bytes);
}

export function formatCost(cost: MoveCost | undefined): string | undefined {
  if (!cost) return undefined;
  return `${formatSize(cost.bytes)} in ${formatDuration(cost.durationMs)}, paused ${formatDuration(cost.downtimeMs)}`;
}

/** Such as `negotiating`, or `sending, 150Mi of 210Mi, round 2`. */
function describeProgress({ phase, sentBytes, expectedBytes, round }: MoveProgress): string {
  if (phase !== "sending") return phase.replace("-", " ");
  const bytes = `${formatSize(sentBytes)} of ${formatSize(expectedBytes)}`;
  return round === undefined ? `sending, ${bytes}` : `sending, ${bytes}, round ${round}`;
}

/** Follows "the task". */
export function describeMove({ to, progress }: MoveUnderWay): string {
  return `is moving${to === undefined ? "" : ` to ${to}`}${progress ? `: ${describeProgress(progress)}` : ""}`;
}

/** What is expected can grow, so a move's bar waits where it is rather than go back, and is full only at the end. */
export function progressOn(bar: Pick<ProgressBar, "update">, { namesJob = true } = {}): ProgressListener {
  const shares = new Map<string, number>();
  return ({ task, to, progress }) => {
    if (!progress) return;
    const subject = `${namesJob ? `${task.job} ` : ""}task ${task.index}${to === undefined ? "" : ` to ${to}`}`;
    const sentShare = Math.min(MAX_SHARE_WHILE_SENDING, progress.sentBytes / progress.expectedBytes || 0);
    const share = progress.phase === "handing-over" ? 1 : Math.max(sentShare, shares.get(subject) ?? 0);
    shares.set(subject, share);
    bar.update(share, `${describeProgress(progress)} (${subject})`);
  };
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
