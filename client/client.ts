import { type JobFile, jobFileSchema } from "../protocol/spec/job-file.ts";
import { Cluster, type ConnectOptions } from "./cluster.ts";
import { checkValue } from "./files/check.ts";
import { type Job, JobHandle } from "./job.ts";
import { findJob, listJobs } from "./lookup.ts";
import { listNodes, type NodeInfo, nodeInfoOf } from "./nodes.ts";
import { type JobInfo, jobInfoOf } from "./status.ts";
import { Submitter } from "./submit.ts";
import { sourceOf } from "./submit-checks.ts";

/** Calls reject with `InputError` if what was asked is wrong, and with `ClusterError` if the cluster could not do it. */
export interface Client {
  /**
   * Takes the keys of a job file, and resolves once the ledger holds the job. With a `key`, submitting the same job
   * to the same queue again gives the first one back, so a call that failed can be repeated.
   */
  submit(job: JobFile, options?: { readonly key?: string }): Promise<Job>;
  /** Finds a job by its name, its id, or the start of its id. */
  job(nameOrId: string): Promise<Job>;
  /** Newest first. */
  jobs(options?: { readonly queue?: string; readonly limit?: number }): Promise<JobInfo[]>;
  /** The nodes of every cell whose master answers. */
  nodes(): Promise<NodeInfo[]>;
  /** Calls that are under way reject. Jobs go on. */
  close(): Promise<void>;
}

export function clientOn(cluster: Cluster): Client {
  const submitter = new Submitter(cluster);
  const warned = new Set<string>();
  return {
    submit: async (job, { key } = {}) => {
      const source = sourceOf(checkValue(job, jobFileSchema));
      for (const { path, message } of source.value.warnings ?? []) {
        const text = `warning: ${source.errorAt(path, message).message}`;
        if (!warned.has(text)) cluster.notice(text);
        warned.add(text);
      }
      return new JobHandle(cluster, await submitter.submit(source, key));
    },
    job: async (nameOrId) => new JobHandle(cluster, await findJob(cluster, nameOrId)),
    jobs: async ({ queue, limit = Number.POSITIVE_INFINITY } = {}) =>
      (await listJobs(cluster, { queue, limit: Math.max(0, Math.floor(limit)) })).jobs.map(jobInfoOf),
    nodes: async () => (await listNodes(cluster)).nodes.map(nodeInfoOf),
    close: () => cluster.close(),
  };
}

/** Rejects at once if no cluster is there. Once connected, the client reconnects by itself until it is closed. */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  return clientOn(await Cluster.open(options));
}
