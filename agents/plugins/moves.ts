import { refusalOfBid } from "../../policy/admission.ts";
import { type CandidateRequest, recommend } from "../../policy/candidates.ts";
import { bestForSpread } from "../../policy/spread.ts";
import type { StayRecord } from "../../protocol/ledger/records.ts";
import { openStaysOf } from "../../protocol/ledger/records.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { labelOf } from "../../protocol/spec/constraints.ts";
import { compareEpochs, type Epoch, type Place, type StayReport } from "../../protocol/stay.ts";
import type { Envelope } from "../../protocol/wire/envelope.ts";
import type { MoveUnderWay } from "../../protocol/wire/messages/client.ts";
import type { Candidate } from "../../protocol/wire/messages/negotiation.ts";
import { versionsOf } from "../common/job-queries.ts";
import type { JobView, MasterContext, MasterPlugin, MasterSteps, QueueView, TaskView } from "./api/global-master.ts";

/** A task counts where it was advised to go for this long, so that tasks which move together are sent apart. */
const ADVICE_MS = 10_000;
const MAX_NAMED_MOVES = 3;
const MAX_LISTED_MOVES = 100;

type Target = NonNullable<StayReport["movingTo"]>;

/** At the owner of a queue: follows the moves of its tasks, to show them and to keep their jobs spread. */
export class MoveTracker implements MasterPlugin {
  private readonly underWay = new WeakMap<JobView, Map<TaskView, { from: Epoch; to: Target }>>();
  private readonly advised = new WeakMap<TaskView, { to: Place; untilMs: number }>();

  constructor(private readonly context: MasterContext) {}

  onReport(task: TaskView, { stay, movingTo }: StayReport): undefined {
    const moves = this.underWay.get(task.job);
    if (movingTo) {
      this.underWay.set(task.job, (moves ?? new Map()).set(task, { from: stay, to: movingTo }));
      this.advised.delete(task);
      return;
    }
    const move = moves?.get(task);
    if (move && compareEpochs(move.from, stay) <= 0) moves?.delete(task);
  }

  movesOf(job: JobView): MoveUnderWay[] | undefined {
    const moves = this.allMovesOf(job);
    return moves.length > 0 ? moves.slice(0, MAX_LISTED_MOVES) : undefined;
  }

  noteOn(job: JobView): string | undefined {
    const moves = this.allMovesOf(job);
    const named = moves
      .slice(0, MAX_NAMED_MOVES)
      .map(({ task, from, to }) => `task ${task.index} is moving from ${from} to ${to}`);
    const others = moves.length > MAX_NAMED_MOVES ? `, and ${moves.length - MAX_NAMED_MOVES} more` : "";
    return named.join(", ") + others || undefined;
  }

  /** A node asks here first for a task with `spread`, as no broker knows where the job's other tasks are. */
  *onQueueMessage(queue: QueueView, { from, id, message }: Envelope): MasterSteps {
    if (message.type !== "GetCandidateNodesRequest") return;
    const { job, index } = message.bid.task;
    const task = queue.jobs.get(job)?.tasks.get(index);
    const candidates = task ? this.advise(task, message) : [];
    yield {
      type: "post",
      to: from,
      message: { type: "GetCandidateNodesResponse", task: message.bid.task, candidates },
      id,
    };
  }

  /** Nodes of one domain, so that it is known where the task will count. */
  private advise(task: TaskView, { bid, exclude }: CandidateRequest): Candidate[] {
    const { policy, cluster } = this.context;
    const { spread } = task.job.spec.task;
    const { moving } = bid;
    this.advised.delete(task);
    if (spread === undefined || !moving) return [];
    const isOpen = (node: NodeView): boolean =>
      !exclude.includes(node.name) &&
      (!moving.staysInCell || node.cell === moving.cell) &&
      !refusalOfBid(policy, node, bid);
    const open = cluster.nodesWhere(isOpen).map(({ view }) => view);
    const source = cluster.nodeOf({ cell: moving.cell, node: moving.from })?.view;
    const best = bestForSpread(open, task.job.spec.task, this.nodesOfPeers(task), source);
    const drawn = recommend(policy, best, { bid, exclude, mayForce: false }, () => this.context.random());
    const first = drawn[0]?.node;
    if (!first) return [];
    this.advised.set(task, { to: { cell: first.cell, node: first.name }, untilMs: this.context.nowMs() + ADVICE_MS });
    return drawn.filter(({ node }) => labelOf(node.labels, spread) === labelOf(first.labels, spread));
  }

  /** Where the job's other tasks are, or are going. During an update, those of every version. */
  private nodesOfPeers(task: TaskView): NodeView[] {
    const { cluster } = this.context;
    const versions = versionsOf(task.job);
    const peers = [...task.job.queue.active].filter((each) => each !== task && versions.includes(each.job));
    return peers.flatMap((peer) => {
      const advice = this.advised.get(peer);
      const advisedTo = advice && advice.untilMs > this.context.nowMs() ? advice.to : undefined;
      return openStaysOf(peer.record).flatMap(
        (stay) => cluster.nodeOf(this.targetOf(peer, stay) ?? advisedTo ?? stay)?.view ?? [],
      );
    });
  }

  private allMovesOf(job: JobView): MoveUnderWay[] {
    return [...(this.underWay.get(job)?.keys() ?? [])].flatMap((task) =>
      openStaysOf(task.record).flatMap((stay) => {
        const to = this.targetOf(task, stay);
        if (!to || stay.node === undefined) return [];
        return { task: { job: job.id, index: task.record.index }, from: stay.node, to: to.node, progress: to.progress };
      }),
    );
  }

  private targetOf(task: TaskView, stay: StayRecord): Target | undefined {
    const move = this.underWay.get(task.job)?.get(task);
    return move && stay.phase === "running" && compareEpochs(move.from, stay) === 0 ? move.to : undefined;
  }
}
