import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { formatCount } from "../../../client/text.ts";
import { type JobDetail, type StayRow, TASKS_PER_PAGE } from "../../views.ts";
import { ago, capitalised, duration, timeOfDay } from "../parts/format.ts";
import { Badge, Card, Empty, Table } from "../parts/frame.tsx";
import { Progress } from "./jobs.tsx";
import { Log } from "./log.tsx";
import { jobLink } from "./route.ts";
import { Negotiation } from "./sequence.tsx";
import { apiUrl, usePolled } from "./use-polled.ts";

const MAX_NUMBERED_TASKS = 60;
const VERDICT_TONES = { fits: "good", "not now": "warn", never: "bad" };

function Heading({ detail: { job, notes } }: { readonly detail: JobDetail }): VNode {
  const facts = {
    Id: job.id,
    Type: job.type,
    Queue: job.queue,
    "Each task asks for": job.needs,
    Submitted: ago(job.submittedAtMs),
    Took: job.endedAtMs && duration(job.endedAtMs - job.submittedAtMs),
    Cancelled: job.cancellation,
  };
  return (
    <section class="card heading">
      <h1>
        <bdi>{job.name ?? job.id}</bdi> <Badge tone={job.state} />
      </h1>
      <code>{job.work}</code>
      <dl class="figures small">
        {Object.entries(facts).map(
          ([name, value]) =>
            value && (
              <div key={name}>
                <dt>{name}</dt>
                <dd>{value}</dd>
              </div>
            ),
        )}
      </dl>
      {notes.map((note) => (
        <p key={note} role="note">
          {capitalised(note)}.
        </p>
      ))}
    </section>
  );
}

function Why({ detail: { job, verdicts } }: { readonly detail: JobDetail }): VNode | null {
  if (!job.reason || !verdicts) return null;
  return (
    <Card title="Why it waits" note={verdicts.summary}>
      <p class="reason">{capitalised(job.reason)}.</p>
      {verdicts.groups.length > 0 && (
        <Table headings={["Verdict", "Reason", "Nodes"]}>
          {verdicts.groups.map(({ verdict, reason, nodes }) => (
            <tr key={reason}>
              <td>
                <Badge tone={VERDICT_TONES[verdict]}>{verdict}</Badge>
              </td>
              <td>{reason ?? "has room"}</td>
              <td class="note">{nodes}</td>
            </tr>
          ))}
        </Table>
      )}
    </Card>
  );
}

function Tasks({ detail: { job, tasks }, task }: { readonly detail: JobDetail; readonly task: number }): VNode {
  const from = tasks[0]?.index ?? 0;
  const picker = job.count > MAX_NUMBERED_TASKS && (
    <label class="note">
      Go to{" "}
      <input
        type="number"
        min={0}
        max={job.count - 1}
        step={1}
        placeholder={String(task)}
        onChange={({ currentTarget: input }) => {
          if (input.value !== "" && input.reportValidity()) location.hash = jobLink(job.id, input.valueAsNumber);
        }}
      />
    </label>
  );
  const range = `${formatCount(from)} to ${formatCount(from + tasks.length - 1)} of ${formatCount(job.count)}`;
  return (
    <Card title="Tasks" note={job.count > TASKS_PER_PAGE && range} aside={picker}>
      <Progress job={job} />
      {job.count > 1 && (
        <div class={job.count > MAX_NUMBERED_TASKS ? "tasks many" : "tasks"}>
          {tasks.map(({ index, state, node, reason }) => (
            <a
              key={index}
              href={jobLink(job.id, index)}
              class={`is-${state}`}
              title={`Task ${index}: ${state}${node ? ` on ${node}` : ""}${reason ? `; ${reason}` : ""}`}
              aria-current={index === task}
            >
              {index}
            </a>
          ))}
        </div>
      )}
    </Card>
  );
}

function Stays({ stays }: { readonly stays: readonly StayRow[] }): VNode {
  if (stays.length === 0) return <Empty>It has not been sent to a node.</Empty>;
  return (
    <ol class="stays">
      {stays.map(({ attempt, node, startedAtMs, endedAtMs, outcome }, position) => (
        <li key={position}>
          <b>{node}</b> {outcome}
          <small>
            Attempt {attempt}
            {startedAtMs && `, from ${timeOfDay(startedAtMs)} for ${duration((endedAtMs ?? Date.now()) - startedAtMs)}`}
          </small>
        </li>
      ))}
    </ol>
  );
}

export function JobPage({ job, task }: { readonly job: string; readonly task: number }): VNode {
  const { data: detail, problem } = usePolled<JobDetail>(apiUrl("job", { job, task }));
  useEffect(() => scrollTo(0, 0), []);
  if (!detail) return <Empty>{problem ? `Cannot show the job: ${problem}` : "Reading the job"}</Empty>;
  return (
    <>
      {problem && <p class="reason">Cannot read the job again: {problem}</p>}
      <Heading detail={detail} />
      <Why detail={detail} />
      <div class="split reversed">
        <div class="column">
          <Tasks detail={detail} task={task} />
          <Card title={`Task ${task}`} note="where it has run">
            <Stays stays={detail.stays} />
          </Card>
        </div>
        <Log key={task} job={detail.job.id} task={task} />
      </div>
      <Negotiation detail={detail} task={task} />
    </>
  );
}
