import type { TaskRecord } from "../protocol/ledger/records.ts";
import type { Choice } from "../protocol/offer.ts";
import type { Resources } from "../protocol/resources.ts";
import type { JobSummary, MoveUnderWay, Wait } from "../protocol/wire/messages/client.ts";

/** The job, and some of its tasks' records. */
export interface JobSnapshot {
  readonly job: JobSummary;
  readonly wait?: Wait;
  /** What its options and preemptions are doing to it. */
  readonly notes?: readonly string[];
  readonly moves?: readonly MoveUnderWay[];
  /** The request that its measured use calls for. */
  readonly recommendation?: Resources;
  /** How the latest of its tasks to negotiate got its node. */
  readonly choice?: Choice;
  readonly tasks: readonly TaskRecord[];
}
