import type { JobRef } from "../protocol/spec/job.ts";
import type { Cluster } from "./cluster.ts";
import { copyOutput, type LogOptions } from "./output/job.ts";
import type { LogEvent } from "./output/stay.ts";
import { filledIn, type JobInfo, type JobStatus, jobInfoOf, jobStatusOf, type TaskInfo, taskInfoOf } from "./status.ts";
import { readJob, waitForEnd, watchTasks } from "./watch.ts";

export interface JobUpdate extends JobInfo {
  /** The tasks that have changed since the last update. One may come twice. */
  readonly changed: readonly TaskInfo[];
}

/** A job that the ledger holds. Aborting a `signal` ends the call, and never the job. */
export interface Job {
  readonly id: string;
  readonly queue: string;
  /** The job and every one of its tasks, as they are now. */
  status(): Promise<JobStatus>;
  /** Resolves when the job has ended, however it ended. It outlasts outages of the cluster. */
  wait(options?: { readonly signal?: AbortSignal }): Promise<JobInfo>;
  /** Reports the tasks that have started, and then each change, until the job has ended. */
  follow(options?: { readonly signal?: AbortSignal }): AsyncIterable<JobUpdate>;
  /** Resolves once the ledger holds the request. `wait` tells when the tasks have stopped. */
  cancel(): Promise<void>;
  logs(options?: LogOptions): AsyncIterable<LogEvent>;
}

export class JobHandle implements Job {
  readonly #cluster: Cluster;
  readonly id: string;
  readonly queue: string;

  constructor(cluster: Cluster, { id, queue }: JobRef) {
    this.#cluster = cluster;
    this.id = id;
    this.queue = queue;
  }

  async status(): Promise<JobStatus> {
    const news = await readJob(this.#cluster, this, 0, Number.POSITIVE_INFINITY);
    return jobStatusOf({ ...news, tasks: filledIn(news.job, news.tasks, 0, news.job.count) });
  }

  async wait({ signal }: { readonly signal?: AbortSignal } = {}): Promise<JobInfo> {
    return jobInfoOf(await waitForEnd(this.#cluster, this, signal));
  }

  async *follow({ signal }: { readonly signal?: AbortSignal } = {}): AsyncIterable<JobUpdate> {
    let lastState: string | undefined;
    for await (const { job, tasks } of watchTasks(this.#cluster, this, signal)) {
      if (tasks.length === 0 && job.state === lastState) continue;
      lastState = job.state;
      yield { ...jobInfoOf(job), changed: tasks.map((record) => taskInfoOf(job, record)) };
    }
  }

  async cancel(): Promise<void> {
    await this.#cluster.write({ kind: "cancel", queue: this.queue, job: this.id }, 0);
  }

  async *logs(options: LogOptions = {}): AsyncIterable<LogEvent> {
    const { readable, writable } = new TransformStream<LogEvent, LogEvent>();
    const writer = writable.getWriter();
    const left = new AbortController();
    const signal = options.signal ? AbortSignal.any([options.signal, left.signal]) : left.signal;
    // A failure reaches the caller through `readable`, and one that comes after the caller has left is of no use.
    copyOutput(this.#cluster, this, { ...options, signal }, (event) => writer.write(event))
      .then(
        () => writer.close(),
        (error: unknown) => writer.abort(error),
      )
      .catch(() => {});
    try {
      yield* readable;
    } finally {
      left.abort();
    }
  }
}
