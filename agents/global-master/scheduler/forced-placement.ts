import { CANDIDATE_COUNT } from "../../../policy/candidates.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import type { Clock } from "../../ports.ts";
import type { CachedNode } from "../cells/cell-cache.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { couldRunOn } from "./stuck-jobs.ts";

const FIRST_WAIT_MS = 1_000;
const LAST_WAIT_MS = 60_000;

interface ForcedTry {
  readonly atMs: number;
  readonly waitMs: number;
  readonly starts: number;
  readonly refusals: number;
}

/** Forces a job that few nodes can take onto one of them, while others have room for what it would displace. */
export class ForcedPlacement {
  private readonly tries = new WeakMap<QueuedJob, ForcedTry>();
  private turn = 0;

  constructor(
    private readonly clock: Clock,
    private readonly cluster: ClusterCache,
  ) {}

  /** The node to force the job's next task onto, if it is time to try. */
  nodeFor(job: QueuedJob): CachedNode | undefined {
    const { cluster } = this;
    const needs = job.spec.task;
    if (needs.constraints.length === 0 || job.startableCount === 0) return undefined;
    const nowMs = this.clock.nowMs();
    const last = this.tries.get(job);
    const wasInVain = last !== undefined && (last.starts === job.startCount || last.refusals < job.refusalCount);
    const waitMs = wasInVain ? Math.min(LAST_WAIT_MS, 2 * last.waitMs) : FIRST_WAIT_MS;
    if (last && nowMs - last.atMs < waitMs) return undefined;
    this.tries.set(job, { atMs: nowMs, waitMs, starts: job.startCount, refusals: job.refusalCount });
    const eligible = cluster.nodesWhere((node) => couldRunOn(node, needs));
    const isRefuge = (node: NodeView): boolean =>
      !couldRunOn(node, needs) && node.counted.cpuMillis < node.capacity.cpuMillis;
    if (eligible.length > CANDIDATE_COUNT || !cluster.hasNode(isRefuge)) return undefined;
    const full = eligible.filter((node) => !node.hasRoomFor(needs) && (node.view.hold?.job ?? job.id) === job.id);
    return full[this.turn++ % full.length];
  }
}
