import type { Envelope, Message } from "../../protocol/envelope.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { StayReport } from "../../protocol/stay.ts";
import type { FoundStay } from "../driver.ts";
import type { ViewedNode } from "../global-master/cell-view.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { QueuedJob, Task } from "../global-master/queued-job.ts";
import type { Resident } from "../node/residents.ts";
import type { NodeExtension, Placer } from "../strategies/seam.ts";

// A feature is a module that a job's option or a policy switches on. It does nothing for work that does not ask.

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

export interface NodeFeature extends Partial<NodeExtension> {
  /** With `found`, it was adopted from an earlier agent. */
  started?(resident: Resident, found: FoundStay | undefined): void;
  ended?(resident: Resident): void;
  measured?(resident: Resident, use: Resources): void;
  awaitsPhase?(resident: Resident, phase: number): void;
  /** Every message in the node's session that the core does not know. */
  receiveFromMaster?(message: Message): void;
}
