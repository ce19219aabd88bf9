import type { Resources } from "../../../protocol/resources.ts";
import type { StayReport } from "../../../protocol/stay.ts";
import type { Envelope, Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { CellLink } from "../../global-master/cells/cell-link.ts";
import type { ViewedNode } from "../../global-master/cells/cell-view.ts";
import type { Wish } from "../../global-master/cells/cluster-view.ts";
import type { OwnedQueue } from "../../global-master/queue/owned-queue.ts";
import type { QueuedJob, Task } from "../../global-master/queue/queued-job.ts";

/** Chooses nodes for the jobs that it takes, and starts their tasks with `queue.attempts.launch`. */
export interface Placer {
  /** After any change to a job or its tasks. True if the placer has the job; otherwise it waits in the backlog. */
  review(queue: OwnedQueue, job: QueuedJob): boolean;
  /** Where a job that it has is waiting, as a clause for users. */
  describeWait?(job: QueuedJob): string | undefined;
  /** Chooses in place of the core's match, for a job in the backlog: a node with room, if the views show one. */
  match?(job: QueuedJob, wish: Wish): ViewedNode | undefined;
  /** Every message to the master, outside its sessions, that the core does not know. */
  receive?(envelope: Envelope): void;
  receiveFromCell?(link: CellLink, message: Message): void;
  /** A session with the cell has begun, and its master knows nothing of what was said before. */
  joined?(link: CellLink): void;
  updated?(link: CellLink, update: MessageOf<"CellUpdate">): void;
}

export type Ranker = (node: ViewedNode) => number;

export interface MasterFeature extends Partial<Pick<Placer, "review" | "joined" | "updated">> {
  /** An unfinished job has been read from the ledger, at its submission or after a takeover. */
  takenUp?(queue: OwnedQueue, job: QueuedJob): void;
  /** A report has been applied to the task. */
  reported?(queue: OwnedQueue, task: Task, report: StayReport): void;
  /** The job is first of its kind, and fits nowhere. */
  stuck?(queue: OwnedQueue, job: QueuedJob): void;
  /** For the job's next task. The ranks of all features are added, and the highest node with room is chosen. */
  rankerFor?(queue: OwnedQueue, job: QueuedJob): Ranker | undefined;
  /** What the feature is doing to the job, for `status` and `why`. */
  noteOn?(queue: OwnedQueue, job: QueuedJob): string | undefined;
  recommendationFor?(job: QueuedJob): Resources | undefined;
  /** Every message to `groups.queue` that the core does not know. */
  receiveForQueue?(queue: OwnedQueue, envelope: Envelope): void;
}
