import type { Ending } from "../../../protocol/stay.ts";
import { formatBytes } from "../../../protocol/units.ts";
import type { KeeperRecord } from "./record.ts";

/** Whose memory ran out, when the kernel killed one of a task's processes. */
export type MemoryKill = "task" | "node";

/** A task that is killed on node after node may well be what fills them, so it is not excused for ever. */
const MAX_EXCUSED_ATTEMPTS = 5;

/** A task that kept within its limit is not to blame, and is `lost`, which costs no retry. */
export function endingOfMemoryKill(
  kill: MemoryKill | undefined,
  { terms, assignment }: KeeperRecord,
): Pick<Ending, "cause" | "detail" | "exitCode"> {
  const failure = { cause: "out-of-memory", exitCode: 137 } as const;
  if (!terms.memoryLimitBytes) return { ...failure, detail: "the node ran out of memory" };
  const limit = formatBytes(terms.memoryLimitBytes);
  if (kill !== "node") return { ...failure, detail: `it needed more than its ${limit}` };
  const detail = `the node ran out of memory while the task was within its ${limit}`;
  // A lost task that may run at most once is never started again, while a failed one has its retries.
  const isExcused = assignment?.spec.onDisconnect !== "wait" && (assignment?.stay.attempt ?? 0) <= MAX_EXCUSED_ATTEMPTS;
  return { ...failure, ...(isExcused && { cause: "lost" }), detail };
}
