import { isShort } from "../../../policy/order.ts";
import { needsOf, type Work } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import { formatDuration } from "../../../protocol/units.ts";
import type { JobSummary, Wait } from "../../../protocol/wire/messages/client.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { PluginSet } from "../plugin-set.ts";
import type { Backlog } from "../scheduler/backlog.ts";
import type { Blocklist } from "./blocklist.ts";
import type { Dependencies } from "./dependencies.ts";
import type { QueuedJob } from "./queued-job.ts";

const MAX_WORK_LENGTH = 200;

function describe(work: Work): string {
  if (work.kind === "vm") return `VM ${work.image}`;
  if (work.kind === "synthetic") {
    return work.durationMs === undefined ? "synthetic" : `synthetic ${formatDuration(work.durationMs)}`;
  }
  const [program, flag, script] = work.argv;
  if (program === "sh" && flag === "-c" && script !== undefined && work.argv.length === 3) return script;
  return work.argv.map((word) => (/^[^\s"'\\]+$/.test(word) ? word : JSON.stringify(word))).join(" ");
}

/** What the ledger holds of the job. */
export function summaryOf({ id, spec, submittedAtMs, stored, storedCounts }: QueuedJob): JobSummary {
  const { cancellation, end } = stored;
  const { pending, cancelled } = storedCounts;
  const work = describe(spec.task.work);
  return {
    id,
    name: spec.name,
    queue: spec.task.queue,
    type: spec.task.type,
    work: work.length > MAX_WORK_LENGTH ? `${work.slice(0, MAX_WORK_LENGTH)}…` : work,
    needs: needsOf(spec.task),
    state: end?.state ?? (pending === spec.count ? "pending" : "running"),
    count: spec.count,
    tasks:
      cancellation === undefined
        ? { ...storedCounts }
        : { ...storedCounts, pending: 0, cancelled: cancelled + pending },
    submittedAtMs,
    endedAtMs: end?.atMs,
    cancellation,
  };
}

interface WaitSources {
  readonly policy: Policy;
  readonly cluster: ClusterCache;
  readonly dependencies: Dependencies;
  readonly plugins: PluginSet;
  readonly backlog: Backlog;
  readonly blocklist: Blocklist;
}

/** Why the job's pending tasks have not started. */
export function waitOf(job: QueuedJob, sources: WaitSources, nowMs: number): Wait | undefined {
  const { policy, cluster, dependencies, plugins, backlog, blocklist } = sources;
  if (job.isCancelled || job.storedCounts.pending === 0) return undefined;
  if (!job.record.released) return { kind: "after", jobs: dependencies.awaitedBy(job) };
  if (job.allowance && job.openStayCount >= job.allowance.count)
    return { kind: "option", detail: job.allowance.detail };
  if (job.startableCount > 0) {
    const detail = plugins.first("describeWait", job);
    if (detail) return { kind: "option", detail };
    const { cpuMillis } = job.spec.task.resources;
    const reserved = isShort(policy, job.estimateMs) ? [] : cluster.cells.filter((cell) => !cell.admitsLong(cpuMillis));
    return {
      kind: "room",
      jobsAhead: backlog.countAhead(job),
      reservedCells: reserved.map(({ name }) => name),
      barredNodes: blocklist.barredFor(job),
    };
  }
  let soonestMs = Number.POSITIVE_INFINITY;
  for (const { backOffUntilMs = soonestMs } of job.tasks.values()) soonestMs = Math.min(soonestMs, backOffUntilMs);
  if (soonestMs === Number.POSITIVE_INFINITY) return { kind: "placing" };
  return { kind: "back-off", remainingMs: Math.max(0, soonestMs - nowMs) };
}
