import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { counted, formatCount } from "../../../client/text.ts";
import type { State } from "../../../protocol/ledger/records.ts";
import { type JobRow, type JobRows, MAX_LISTED_JOBS } from "../../views.ts";
import { Stack } from "../parts/bars.tsx";
import { ago, capitalised } from "../parts/format.ts";
import { Badge, Card, Empty, Table } from "../parts/frame.tsx";
import { jobLink } from "./route.ts";
import { apiUrl, usePolled } from "./use-polled.ts";

const STATES: readonly State[] = ["succeeded", "failed", "cancelled", "running", "pending"];
const FIRST_ROWS = 100;

export function Progress({ job: { tasks } }: { readonly job: JobRow }): VNode {
  const present = STATES.filter((state) => tasks[state] > 0);
  return (
    <div class="progress">
      <Stack counts={present.map((state) => [state, tasks[state]])} />
      <small>{present.map((state) => `${formatCount(tasks[state])} ${state}`).join(", ")}</small>
    </div>
  );
}

export function JobTable({ rows }: { readonly rows: readonly JobRow[] }): VNode {
  if (rows.length === 0) return <Empty command="haggle run -- echo hello">No jobs yet. Try one:</Empty>;
  return (
    <Table headings={["Job", "Queue", "State", "Tasks", "Submitted"]}>
      {rows.map((job) => (
        <tr key={job.id}>
          <td class="name">
            <a href={jobLink(job.id)}>{job.name ?? job.id}</a>
            {job.reason ? (
              <small class="reason">{capitalised(job.reason)}</small>
            ) : (
              <small class="work">{job.work}</small>
            )}
          </td>
          <td>{job.queue}</td>
          <td>
            <Badge tone={job.state} />
          </td>
          <td>
            <Progress job={job} />
          </td>
          <td class="note whole">{ago(job.submittedAtMs)}</td>
        </tr>
      ))}
    </Table>
  );
}

function matches({ id, name, queue, state, work }: JobRow, filter: string): boolean {
  const text = [id, name, queue, state, work].join(" ").toLowerCase();
  return filter.split(/\s+/).every((word) => text.includes(word.toLowerCase()));
}

export function JobsPage(): VNode {
  const [limit, setLimit] = useState(FIRST_ROWS);
  const [filter, setFilter] = useState("");
  const { data, problem } = usePolled<JobRows>(apiUrl("jobs", { limit }));
  if (!data) return <Empty>{capitalised(problem ?? "reading the jobs")}</Empty>;
  const { rows, total } = data;
  const shown = rows.filter((job) => matches(job, filter));
  const count = total > rows.length ? `the newest ${formatCount(rows.length)} of ${formatCount(total)}` : total;
  const search = (
    <input
      type="search"
      aria-label="Filter"
      placeholder="Name, id, queue, state or command"
      value={filter}
      onInput={({ currentTarget }) => setFilter(currentTarget.value)}
    />
  );
  return (
    <Card title="Jobs" note={problem ?? count} aside={search}>
      {shown.length === 0 && rows.length > 0 ? (
        <Empty>None of these {counted(rows.length, "job")} fits the filter.</Empty>
      ) : (
        <JobTable rows={shown} />
      )}
      {total > rows.length && limit < MAX_LISTED_JOBS && (
        <button type="button" class="plain" onClick={() => setLimit(Math.min(MAX_LISTED_JOBS, 2 * limit))}>
          Show older jobs
        </button>
      )}
    </Card>
  );
}
