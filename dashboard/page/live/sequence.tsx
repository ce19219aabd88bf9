import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { counted } from "../../../client/text.ts";
import type { MessageType } from "../../../protocol/wire/envelope.ts";
import type { Arrow, JobDetail } from "../../views.ts";
import { Meter } from "../parts/bars.tsx";
import { duration, timeOfDay } from "../parts/format.ts";
import { Card, Empty } from "../parts/frame.tsx";
import { useWidth } from "../parts/use-width.ts";

/** After a longer silence the clock starts again, so that a later move's milliseconds can be read too. */
const ROUND_GAP_MS = 2_000;
const NARROWEST_LANE_PX = 48;
const BESIDE_LANES_PX = 360;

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
  DisruptionRequest: "may it go down?",
  DisruptionGrant: "go ahead",
  StopRequest: "stop",
  HoldRequest: "hold room",
  PreemptionRequest: "make room",
  MigrateCommand: "migrate",
} satisfies Partial<Record<MessageType, string>>;

const TONES = { plain: "series-0", agrees: "good", refuses: "bad", report: "idle" };

/** One message, or the same one to several agents. */
interface Row extends Arrow {
  readonly receivers: string[];
}

function rowsOf(messages: readonly Arrow[]): Row[] {
  const rows: Row[] = [];
  for (const message of messages) {
    const last = rows.at(-1);
    const isAlike = last?.type === message.type && last.from === message.from && last.gist === message.gist;
    if (isAlike && !last.receivers.includes(message.to) && message.atMs - last.atMs < ROUND_GAP_MS) {
      last.receivers.push(message.to);
    } else rows.push({ ...message, receivers: [message.to] });
  }
  return rows;
}

function Lanes({ row, agents }: { readonly row: Row; readonly agents: readonly string[] }): VNode {
  const { type, from, receivers, scores = [] } = row;
  const start = agents.indexOf(from);
  const best = Math.max(0, ...scores.map(({ score }) => score));
  const arrows = receivers.map((to, position) => {
    const end = agents.indexOf(to);
    const style = { "--left": Math.min(start, end), "--span": Math.abs(end - start) };
    return (
      <span key={to} class={end < start ? "arrow back" : "arrow"} style={style} title={`${from} to ${to}`}>
        {position === 0 && VERBS[type]}
      </span>
    );
  });
  const chips = scores
    .filter(({ node }) => agents.includes(node))
    .map(({ node, score, forced }) => (
      <span key={node} class="score" style={{ "--left": agents.indexOf(node) }} title={`The score of ${node}`}>
        {forced ? "forced" : Number(score.toPrecision(3))}
        <Meter fill={[best > 0 ? score / best : 0, 0]} />
      </span>
    ));
  return (
    <div class="lanes">
      {arrows}
      {chips}
    </div>
  );
}

function Sequence({ messages }: { readonly messages: readonly Arrow[] }): VNode {
  const users = messages.filter(({ type }) => type === "MigrateCommand").map(({ from }) => from);
  const agents = [...new Set([...users, ...messages.flatMap(({ from, to }) => [from, to])])];
  const rows = rowsOf(messages);
  const [frame, width] = useWidth();
  const minWidthPx = BESIDE_LANES_PX + agents.length * NARROWEST_LANE_PX;
  let roundAtMs = 0;
  return (
    // The agents' names can stick to the top of the window only while nothing between them and it scrolls.
    <div ref={frame} class={width < minWidthPx ? "scrolls" : ""}>
      <div class="sequence" style={{ "--lanes": agents.length, minWidth: `${minWidthPx}px` }}>
        <div class="agents">
          {agents.map((agent) => (
            <b key={agent} title={agent}>
              {agent}
            </b>
          ))}
        </div>
        {rows.map((row, position) => {
          const { atMs, type, gist, tone } = row;
          const isNewRound = atMs - (rows[position - 1]?.atMs ?? 0) > ROUND_GAP_MS;
          if (isNewRound) roundAtMs = atMs;
          return (
            <div key={position} class={`message is-${TONES[tone]}${isNewRound ? " first" : ""}`} data-tone={tone}>
              <time>{isNewRound ? timeOfDay(atMs) : `+${duration(atMs - roundAtMs)}`}</time>
              <Lanes row={row} agents={agents} />
              <div class="gist">
                <code>{type}</code>
                <span>{gist}</span>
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
  const messages = detail.messages.filter(({ tone }) => showsReports || tone !== "report");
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
