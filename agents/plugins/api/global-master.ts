import type { JobRecord, QueueRecord, Quota, State, StayRecord, TaskRecord } from "../../../protocol/ledger/records.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import type { Resources } from "../../../protocol/resources.ts";
import type { JobSpec, Needs } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { StayReport, StopReason } from "../../../protocol/stay.ts";
import type { Address } from "../../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { MoveUnderWay } from "../../../protocol/wire/messages/client.ts";
import type { Actions, PluginContext } from "./common.ts";

// Views. They are live and keep their identity, so they serve as keys of a WeakMap. Make none of your own.

export interface ClusterNodeView {
  /** As last heard, plus this master's launches since. */
  readonly view: NodeView;
  readonly cell: CellView;
  /** Its index in `cell.nodes`. */
  readonly slot: number;
  hasRoomFor(needs: Needs): boolean;
}

/** A cell, for as long as one session with its master lasts. */
export interface CellView {
  readonly name: string;
  readonly isConnected: boolean;
  readonly nodes: readonly ClusterNodeView[];
  /** The nodes that the latest update added, or gave another capacity. */
  readonly resized: readonly NodeView[];
  readonly queueUse: Readonly<MessageOf<"CellUpdate">["queueUse"]>;
  readonly lowestPriority: number;
  readonly partition: { readonly index: number; readonly count: number };
  /** Whether the reserve for short jobs leaves this much to others. */
  admitsLong(cpuMillis: number): boolean;
}

export interface MatchRequest {
  readonly needs: Needs;
  readonly isShort: boolean;
  readonly avoid: readonly string[];
}

export interface ClusterView {
  /** Those that are connected. */
  readonly cells: readonly CellView[];
  readonly capacity: Resources;
  readonly nodeCount: number;
  nodesWhere(test: (view: NodeView) => boolean): ClusterNodeView[];
  hasNode(test: (view: NodeView) => boolean): boolean;
  nodeOf(place: { cell: string; node?: string }): ClusterNodeView | undefined;
  /** The node with room that the dispatcher would choose, scorers aside. Equal nodes are given in turn. */
  match(request: MatchRequest): ClusterNodeView | undefined;
}

/** A task that has been launched at least once. */
export interface TaskView {
  readonly job: JobView;
  readonly record: TaskRecord;
  /** A speculative copy of it waits to be launched. */
  readonly wantsCopy: boolean;
}

export interface JobView {
  readonly id: string;
  readonly queue: QueueView;
  /** Higher for a later job of the queue. */
  readonly serial: number;
  readonly spec: JobSpec;
  readonly record: JobRecord;
  readonly submittedAtMs: number;
  readonly priorityRank: number;
  readonly isCancelled: boolean;
  /** What the plugins' `placementOf` said. */
  readonly placement: PlacementRules;
  /** What a plugin's `gate` last said. */
  readonly allowance: Allowance | undefined;
  /** By index. */
  readonly tasks: ReadonlyMap<number, TaskView>;
  /** Tasks that wait for another attempt, and those of them that the gate lets start. */
  readonly requeued: ReadonlySet<TaskView>;
  readonly retriable: ReadonlySet<TaskView>;
  readonly counts: Readonly<Record<State, number>>;
  readonly unfinishedCount: number;
  /** How many tasks may be launched now. */
  readonly startableCount: number;
  /** Of the task that the next launch starts. */
  readonly nextIndex: number;
  /** Starts that this master has seen. */
  readonly startCount: number;
  /** The run time of its tasks that succeeded. */
  readonly meanMs: number | undefined;
  readonly estimateMs: number | undefined;
}

export interface QueueView {
  readonly name: string;
  /** False for good once this master has let the queue go. */
  readonly isServing: boolean;
  /** Oldest first. */
  readonly jobs: ReadonlyMap<string, JobView>;
  /** Tasks with an open stay. */
  readonly active: ReadonlySet<TaskView>;
  readonly record: QueueRecord | undefined;
  /** How much of its share it holds, from 0 to 1. Without a share, 1. */
  readonly shareFilled: number;
  /** The nodes that the task should keep off. Without a task, for one that has never run. */
  avoidedBy(job: JobView, task?: TaskView): readonly string[];
}

// Answers.

export interface PlacementRules {
  /** Whether the master chooses the node, or a broker does. Default: by the policy and the kind of work. */
  readonly mode?: "match" | "negotiate";
  /** The job has an option that the cluster's placement strategy, if it has one, would not honour. */
  readonly skipsStrategy?: boolean;
}

export interface Allowance {
  /** The most tasks that may run. */
  readonly count: number;
  /** Those that may start. */
  readonly indexes: readonly number[];
  /** Why, as a clause for users. */
  readonly detail: string;
  /** The jobs, this one among them, that run in one another's place. They are spread as one. */
  readonly versions: readonly JobView[];
}

/** Higher is better. */
export type NodeScorer = (node: ClusterNodeView) => number;

export interface QuotaStanding {
  readonly limit: Quota;
  readonly asked: Quota;
}

// Actions.

export interface LaunchOptions {
  /** Nodes that a negotiation must keep off. */
  readonly avoid?: readonly string[];
  /** The node takes the task though it is full, and moves others away. */
  readonly forced?: true;
  /** The caller keeps room for short jobs in its own way, and the cell does not check. */
  readonly ownReserve?: boolean;
  /** The node was chosen for reasons that a negotiation would not know. */
  readonly isPinned?: boolean;
  /** In place of the job's, for this attempt. */
  readonly spec?: JobSpec;
}

export type MasterAction =
  /** Proposes the node for the job's next task. The dispatcher launches it, if one may start. */
  | ({ readonly type: "launch"; readonly job: JobView; readonly node: ClusterNodeView } & LaunchOptions)
  /** The plugin's `gate` or `claims` has a new answer for the job. */
  | { readonly type: "requeue"; readonly job: JobView }
  | { readonly type: "cancel"; readonly job: JobView; readonly reason: string }
  | { readonly type: "resize"; readonly job: JobView; readonly resources: Resources }
  | { readonly type: "stop"; readonly task: TaskView; readonly stay: StayRecord; readonly reason: StopReason }
  /** Queues a speculative copy of a running task. */
  | { readonly type: "copy"; readonly task: TaskView }
  /** Calls back once the ledger has the task as it is now, and its launch has been sent. */
  | { readonly type: "whenStored"; readonly task: TaskView; readonly callback: () => MasterActions }
  /** Has the dispatcher's next pass try blocked jobs on the node. */
  | { readonly type: "retryNode"; readonly node: ClusterNodeView }
  /** In order, within the cell's session. Dropped without one. */
  | { readonly type: "sendToCell"; readonly cell: string; readonly message: Message }
  /** Outside any session, so it may be lost. */
  | { readonly type: "post"; readonly to: Address; readonly message: Message; readonly id?: string };

/** Each is applied before the next is read, so a generator sees the effect of what it has yielded. */
export type MasterActions = Actions<MasterAction>;

/** A part of a hook that yields actions, and then has a result. */
export type MasterSteps<Result = void> = Generator<MasterAction, Result>;

// Hooks.

/** Reactions. Plugins hear of an event in the order of the registry. */
export interface MasterReactions {
  /** An unfinished job has been read from the ledger, at its submission or after a takeover. */
  onJobLoaded?(job: JobView): MasterActions;
  /** The job is new, released, cancelled or resized, or an attempt of it is over. It is requeued next. */
  onJobChanged?(job: JobView): MasterActions;
  onJobResized?(job: JobView): MasterActions;
  /** `startableCount` may have changed. Comes after `gate` and before `claims`. */
  onRequeue?(job: JobView): MasterActions;
  /** The job is first of its kind in the backlog, and fits nowhere. Repeated while that lasts. */
  onStuck?(job: JobView): MasterActions;
  /** The attempt has succeeded or failed, which the task's record is about to show. */
  onAttemptEnded?(task: TaskView, outcome: "succeeded" | "failed"): MasterActions;
  /** A report has been applied to the task. */
  onReport?(task: TaskView, report: StayReport): MasterActions;
  /** A session has begun, and the cell's master knows nothing of what was said before. */
  onCellJoined?(cell: CellView): MasterActions;
  onCellUpdated?(cell: CellView, update: MessageOf<"CellUpdate">): MasterActions;
  /** Any other message in the cell's session. */
  onCellMessage?(cell: CellView, message: Message): MasterActions;
  /** A message to the queue that the core does not know. */
  onQueueMessage?(queue: QueueView, envelope: Envelope): MasterActions;
  /** A message to the master, outside its sessions. */
  onMessage?(envelope: Envelope): MasterActions;
}

/** Besides reacting, a plugin answers questions. Where only one answer can count, the first does. */
export interface MasterPlugin extends MasterReactions {
  /** Asked once for each job. The answers are merged. */
  placementOf?(spec: JobSpec): PlacementRules | undefined;
  /** Limits how many of the job's tasks may start. Asked at each requeue. */
  gate?(job: JobView): Allowance | undefined;
  /** Whether the plugin places the job's tasks for now, so that it stays out of the backlog. Asked at each requeue. */
  claims?(job: JobView): boolean;
  /**
   * Asked for each task launched from the backlog. The scores are added, and the highest node with room is chosen.
   * A scored task is matched by the master and never negotiated, so give no scorer for a job that you do not care about.
   */
  scorerFor?(job: JobView): NodeScorer | undefined;
  /** Chooses a node with room in place of the dispatcher's match, for a task that has no scorer. */
  match?(job: JobView, request: MatchRequest): ClusterNodeView | undefined;
  /** What the plugin is doing to the job, for `status` and `why`. */
  noteOn?(job: JobView): string | undefined;
  /** Where a job that it claims is waiting, as a clause for `why`. */
  describeWait?(job: JobView): string | undefined;
  movesOf?(job: JobView): MoveUnderWay[] | undefined;
  recommendationFor?(job: JobView): Resources | undefined;
  quotaStandingOf?(queue: QueueView): QuotaStanding | undefined;
}

/** What a plugin is given. Plugins are made afresh each time that the master takes the lead. */
export interface MasterContext extends PluginContext<MasterAction> {
  readonly policy: Policy;
  readonly heartbeatMs: number;
  readonly cluster: ClusterView;
  /** The queues that this master serves. */
  readonly serving: ReadonlyMap<string, QueueView>;
  /** Every queue of the cluster. */
  readonly queueRecords: ReadonlyMap<string, QueueRecord>;
  /** As `after`, but the timer ends when the master lets the queue go. */
  afterIn(queue: QueueView, delayMs: number, wake: () => MasterActions): void;
}

/** Gives nothing if the policy has the plugin off. */
export type MasterPluginFactory = (context: MasterContext) => MasterPlugin | undefined;

export type MasterPlugins = (context: MasterContext) => readonly MasterPlugin[];
