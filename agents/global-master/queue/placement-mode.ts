import { peakShareOf, safeShareOf } from "../../../policy/offers.ts";
import { isShort } from "../../../policy/order.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { CachedNode } from "../cells/cell-cache.ts";
import type { QueuedJob } from "./queued-job.ts";

/** Whether offers could find a batch task a better node than the matched one, by what a match does not weigh. */
function couldGainByOffers(policy: Policy, job: QueuedJob, { view, cell }: CachedNode, nowMs: number): boolean {
  if (isShort(policy, job.estimateMs)) return false;
  const { task } = job.spec;
  if (view.variation && peakShareOf(view, task.resources) > safeShareOf(policy)) return true;
  return cell.requests.scarceBesides(task, nowMs).length > 0;
}

export function placementModeOf(
  policy: Policy,
  job: QueuedJob,
  matched: CachedNode,
  nowMs: number,
): "match" | "negotiate" {
  const { placement } = policy;
  const { task } = job.spec;
  // A task that is never replaced needs its node in the ledger before it starts.
  if (task.onDisconnect === "wait") return "match";
  if (job.placement.mode) return job.placement.mode;
  if (placement !== "auto") return placement === "negotiate" ? placement : "match";
  if (task.type === "service" || task.work.kind === "vm") return "negotiate";
  return couldGainByOffers(policy, job, matched, nowMs) ? "negotiate" : "match";
}
