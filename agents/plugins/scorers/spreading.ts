import { openStaysOf } from "../../../protocol/ledger/records.ts";
import { labelOf } from "../../../protocol/spec/constraints.ts";
import { versionsOf } from "../../common/job-queries.ts";
import type { ClusterView, JobView, MasterPluginFactory } from "../api/global-master.ts";
import { WEIGHTS } from "./weights.ts";

/** The jobs' open stays, by their nodes' value of the label. */
function countByDomain(cluster: ClusterView, jobs: readonly JobView[], label: string): Map<string | undefined, number> {
  const counts = new Map<string | undefined, number>();
  for (const job of jobs) {
    const { active } = job.queue;
    const tasks = job.tasks.size < active.size ? job.tasks.values() : [...active].filter((task) => task.job === job);
    for (const { record } of tasks) {
      for (const stay of openStaysOf(record)) {
        const domain = labelOf(cluster.nodeOf(stay)?.view.labels ?? {}, label);
        counts.set(domain, (counts.get(domain) ?? 0) + 1);
      }
    }
  }
  return counts;
}

/** `spread`: the failure domain that has the fewest of the job's tasks. */
export const spreading: MasterPluginFactory = ({ cluster }) => ({
  placementOf: ({ task }) => (task.spread === undefined ? undefined : { skipsStrategy: true }),

  scorerFor(job) {
    const { spread } = job.spec.task;
    if (spread === undefined) return undefined;
    // Versions of a service spread as one, so a new task takes the place that an old one has left.
    const counts = countByDomain(cluster, versionsOf(job), spread);
    return ({ view }) => -WEIGHTS.spread * (counts.get(labelOf(view.labels, spread)) ?? 0);
  },

  noteOn(job) {
    const { spread } = job.spec.task;
    if (spread === undefined || job.record.end) return undefined;
    if (!cluster.hasNode(({ labels }) => labelOf(labels, spread) !== undefined)) {
      return `no node has the label ${spread}, so its tasks are not spread`;
    }
    const { size } = countByDomain(cluster, [job], spread);
    return `it is spread over ${size} ${size === 1 ? "value" : "values"} of ${spread}`;
  },
});
