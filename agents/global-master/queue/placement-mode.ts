import { isShort } from "../../../policy/order.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { CellCache } from "../cells/cell-cache.ts";
import type { QueuedJob } from "./queued-job.ts";

export function placementModeOf(policy: Policy, job: QueuedJob, cell: CellCache, nowMs: number): "match" | "negotiate" {
  const { placement } = policy;
  const { task } = job.spec;
  // A task that is never replaced needs its node in the ledger before it starts.
  if (task.onDisconnect === "wait") return "match";
  if (job.placement.mode) return job.placement.mode;
  if (placement !== "auto") return placement === "negotiate" ? placement : "match";
  if (task.type === "service" || task.work.kind === "vm") return "negotiate";
  // Offers pay for a batch task only if it stays for long, in room that other requests are short of.
  if (isShort(policy, job.estimateMs)) return "match";
  return cell.requests.scarceBesides(task, nowMs).length > 0 ? "negotiate" : "match";
}
