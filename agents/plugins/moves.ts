import { refusalOfBid } from "../../policy/admission.ts";
import { type CandidateRequest, recommend } from "../../policy/candidates.ts";
import { bestForSpread } from "../../policy/spread.ts";
import type { StayRecord } from "../../protocol/ledger/records.ts";
import { openStaysOf } from "../../protocol/ledger/records.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { labelOf } from "../../protocol/spec/constraints.ts";
import { compareEpochs, type Epoch, type Place, type StayReport } from "../../protocol/stay.ts";
import type { Envelope } from "../../protocol/wire/envelope.ts";
import type { Candidate } from "../../protocol/wire/messages/negotiation.ts";
import { versionsOf } from "../common/job-queries.ts";
import type { JobInfo, MasterContext, MasterPlugin, MasterSteps, QueueInfo, TaskInfo } from "./api/global-master.ts";

/** A task counts where it was advised to go for this long, so that tasks which move together are sent apart. */
const ADVICE_MS = 10_000;
const MAX_NAMED_MOVES = 3;

/** At the owner of a queue: follows the moves of its tasks, to show them and to keep their jobs spread. */
export class MoveTracker implements MasterPlugin {
  private readonly underWay = new WeakMap<JobInfo, Map<TaskInfo, { from: Epoch; to: Place }>>();
  private readonly advised = new WeakMap<TaskInfo, { to: Place; untilMs: number }>();

  constructor(private readonly context: MasterContext) {}

  onReport(task: TaskInfo, { stay, movingTo }: StayReport): undefined {
    const moves = this.underWay.get(task.job);
    if (movingTo) {
      this.underWay.set(task.job, (moves ?? new Map()).set(task, { from: stay, to: movingTo }));
      this.advised.delete(task);
      return;
    }
    const move = moves?.get(task);
    if (move && compareEpochs(move.from, stay) <= 0) moves?.delete(task);
  }

  noteOn(job: JobInfo): string | undefined {
    const moves = [...(this.underWay.get(job)?.keys() ?? [])].flatMap((task) =>
      openStaysOf(task.record).flatMap((stay) => {
        const to = this.targetOf(task, stay);
        return to ? `task ${task.record.index} is moving from ${stay.node} to ${to.node}` : [];
      }),
    );
    const others = moves.length > MAX_NAMED_MOVES ? `, and ${moves.length - MAX_NAMED_MOVES} more` : "";
    return moves.slice(0, MAX_NAMED_MOVES).join(", ") + others || undefined;
  }

  /** A node asks here first for a task with `spread`, as no broker knows where the job's other tasks are. */
  *onQueueMessage(queue: QueueInfo, { from, id, message }: Envelope): MasterSteps {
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
  private advise(task: TaskInfo, { bid, exclude }: CandidateRequest): Candidate[] {
    const { policy, cluster, clock, random } = this.context;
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
    const drawn = recommend(policy, best, { bid, exclude, mayForce: false }, () => random.next());
    const first = drawn[0]?.node;
    if (!first) return [];
    this.advised.set(task, { to: { cell: first.cell, node: first.name }, untilMs: clock.nowMs() + ADVICE_MS });
    return drawn.filter(({ node }) => labelOf(node.labels, spread) === labelOf(first.labels, spread));
  }

  /** Where the job's other tasks are, or are going. During an update, those of every version. */
  private nodesOfPeers(task: TaskInfo): NodeView[] {
    const { cluster, clock } = this.context;
    const versions = versionsOf(task.job);
    const peers = [...task.job.queue.active].filter((each) => each !== task && versions.includes(each.job));
    return peers.flatMap((peer) => {
      const advice = this.advised.get(peer);
      const advisedTo = advice && advice.untilMs > clock.nowMs() ? advice.to : undefined;
      return openStaysOf(peer.record).flatMap(
        (stay) => cluster.nodeOf(this.targetOf(peer, stay) ?? advisedTo ?? stay)?.view ?? [],
      );
    });
  }

  private targetOf(task: TaskInfo, stay: StayRecord): Place | undefined {
    const move = this.underWay.get(task.job)?.get(task);
    return move && stay.phase === "running" && compareEpochs(move.from, stay) === 0 ? move.to : undefined;
  }
}
