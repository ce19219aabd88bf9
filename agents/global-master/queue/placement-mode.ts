import { alwaysNegotiates } from "../../../policy/offers.ts";
import { isShort } from "../../../policy/order.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { CellCache } from "../cells/cell-cache.ts";
import type { QueuedJob } from "./queued-job.ts";

export function placementModeOf(policy: Policy, job: QueuedJob, cell: CellCache): "match" | "negotiate" {
  const { task } = job.spec;
  // A task that is never replaced needs its node in the ledger before it starts.
  if (task.onDisconnect === "wait") return "match";
  if (job.placement.mode) return job.placement.mode;
  if (alwaysNegotiates(policy, task)) return "negotiate";
  // Offers pay for a batch task only if it stays for long, in room that other requests are short of.
  const mayPay = policy.placement === "auto" && cell.mayHaveScarcity && !isShort(policy, job.estimateMs);
  return mayPay ? "negotiate" : "match";
}
