import { distributionOf, type LogHistogram } from "../../harness/report/distribution.ts";
import { stayIdSchema } from "../../protocol/stay.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";

const MAX_STARTS = 5_000;

/** The latest first starts of tasks, for their allocation times. */
export class StartLog {
  /** By task, so that a repeated message counts once. Oldest first. */
  private readonly starts = new Map<string, { readonly job: string; readonly atMs: number }>();

  take({ type, time, body }: TraceRecord): void {
    if (type !== "TaskMigrationProcessConfirmationResponse") return;
    const stay = stayIdSchema.safeParse(body.stay).data;
    if (stay?.attempt !== 1 || stay.move !== 0) return;
    const key = `${stay.job}.${stay.index}`;
    if (!this.starts.has(key)) this.starts.set(key, { job: stay.job, atMs: time * 1000 });
    const [oldest] = this.starts.keys();
    if (oldest !== undefined && this.starts.size > MAX_STARTS) this.starts.delete(oldest);
  }

  jobs(): string[] {
    return Array.from(this.starts.values(), ({ job }) => job);
  }

  distribution(submittedAtMsOf: (job: string) => number | undefined): LogHistogram {
    const timesMs = [...this.starts.values()].flatMap(({ job, atMs }) => {
      const submittedAtMs = submittedAtMsOf(job);
      // The two times come from different machines' clocks.
      return submittedAtMs === undefined ? [] : Math.max(0, atMs - submittedAtMs);
    });
    return distributionOf(timesMs);
  }
}
