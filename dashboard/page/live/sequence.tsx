import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { counted } from "../../../client/text.ts";
import type { MessageType } from "../../../protocol/envelope.ts";
import type { Arrow, JobDetail } from "../../views.ts";
import { Meter } from "../parts/bars.tsx";
import { duration, timeOfDay } from "../parts/format.ts";
import { Card, Empty } from "../parts/frame.tsx";

/** After a longer silence the clock starts again, so that a later move's milliseconds can be read too. */
const ROUND_GAP_MS = 1_000;
const SHOWN_SCORES = 6;

const VERBS: Readonly<Record<string, string>> = {
  LaunchRequest: "launch",
  GetCandidateNodesRequest: "who fits?",
  GetCandidateNodesResponse: "candidates",
  TaskMigrationRequest: "take it?",
  TaskMigrationAcceptanceResponse: "yes",
  TaskMigrationRejectionResponse: "no",
  TaskMigrationProcessRequest: "commit",
  TaskMigrationProcessConfirmationResponse: "confirmed",
  TaskMigrationProcessErrorResponse: "refused",
  ReservationRenewal: "renew",
  ReservationRelease: "release",
  TaskHandoverRequest: "hand over",
  TaskHandoverResponse: "answer",
  StopRequest: "stop",
  HoldRequest: "hold room",
  PreemptionRequest: "make room",
  MigrateCommand: "migrate",
} satisfies Partial<Record<MessageType, string>>;

const TONES = { plain: "series-0", agrees: "good", refuses: "bad", report: "idle" };

function Scores({ scores }: { readonly scores: NonNullable<Arrow["scores"]> }): VNode {
  const best = Math.max(...scores.map(({ score }) => score));
  return (
    <div class="scores">
      {scores.slice(0, SHOWN_SCORES).map(({ node, score, forced }) => (
        <div key={node}>
          <span>{node}</span>
          <Meter fill={[best > 0 ? score / best : 0, 0]} />
          <span>
            {Number(score.toPrecision(3))}
            {forced && ", forced"}
          </span>
        </div>
      ))}
      {scores.length > SHOWN_SCORES && <small>and {scores.length - SHOWN_SCORES} more</small>}
    </div>
  );
}

/** A client repeats its command until the move is done. */
function withoutRepeats(messages: readonly Arrow[]): Arrow[] {
  let command: Arrow | undefined;
  return messages.filter((message) => {
    if (message.type !== "MigrateCommand") return true;
    const isRepeat = command?.from === message.from && command.to === message.to;
    command = message;
    return !isRepeat;
  });
}

function Sequence({ messages }: { readonly messages: readonly Arrow[] }): VNode {
  const agents = [...new Set(messages.flatMap(({ from, to }) => [from, to]))];
  let roundAtMs = 0;
  return (
    <div class="scrolls">
      <div class="sequence" style={{ "--lanes": agents.length }}>
        <div class="agents">
          {agents.map((agent) => (
            <b key={agent} title={agent}>
              {agent}
            </b>
          ))}
        </div>
        {messages.map(({ atMs, type, from, to, gist, tone, scores }, position) => {
          const isNewRound = atMs - (messages[position - 1]?.atMs ?? 0) > ROUND_GAP_MS;
          if (isNewRound) roundAtMs = atMs;
          const [start, end] = [agents.indexOf(from), agents.indexOf(to)];
          return (
            <div key={position} class={`message is-${TONES[tone]}${isNewRound ? " first" : ""}`} data-tone={tone}>
              <time>{isNewRound ? timeOfDay(atMs) : `+${duration(atMs - roundAtMs)}`}</time>
              <div class="lanes" title={`${from} to ${to}`}>
                <span
                  class={end < start ? "arrow back" : "arrow"}
                  style={{ "--left": Math.min(start, end), "--span": Math.abs(end - start) }}
                >
                  {VERBS[type]}
                </span>
              </div>
              <div class="gist">
                <code>{type}</code>
                {scores?.length ? <Scores scores={scores} /> : <span>{gist}</span>}
              </div>
            </div>
          );
        })}
      </div>
    </div>
  );
}

export function Negotiation({ detail, task }: { readonly detail: JobDetail; readonly task: number }): VNode {
  const [showsReports, setShowsReports] = useState(false);
  const messages = withoutRepeats(detail.messages).filter(({ tone }) => showsReports || tone !== "report");
  const notes = [
    `what the agents said about task ${task}`,
    detail.earlierMessages > 0 && `after ${counted(detail.earlierMessages, "earlier message")}`,
    detail.traceHasGaps && "though very busy agents have left some messages out",
  ];
  const toggle = (
    <label class="note">
      <input type="checkbox" checked={showsReports} onChange={() => setShowsReports(!showsReports)} /> Status reports
    </label>
  );
  const absence =
    detail.stays.length > 0 ? "The trace does not hold this task's messages; it keeps only the latest." : "";
  return (
    <Card title="Negotiation" note={notes.filter(Boolean).join(", ")} aside={toggle}>
      {messages.length > 0 ? (
        <Sequence messages={messages} />
      ) : (
        <Empty>{absence || "Nothing has been said yet."}</Empty>
      )}
    </Card>
  );
}
