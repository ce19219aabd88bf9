import type { Adjustments, Footprint } from "../../../policy/footprint.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import type { Resources } from "../../../protocol/resources.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Assignment, StayId, StopReason } from "../../../protocol/stay.ts";
import type { Address } from "../../../protocol/wire/addresses.ts";
import type { Envelope, Message } from "../../../protocol/wire/envelope.ts";
import type { Move } from "../../../protocol/wire/messages/client.ts";
import type { Actions, PluginContext } from "./common.ts";

/** A stay on this node. It is the same object throughout, so it can be a key. */
export interface StayView {
  readonly id: StayId;
  readonly assignment: Assignment;
  /** It has been started here, and has neither ended nor been told to. */
  readonly isActive: boolean;
  /** Its runner is making it ready. A move of it waits until it runs. */
  readonly isPreparing: boolean;
  /** Until it has ended, or has passed its room on to its successor. */
  readonly holdsRoom: boolean;
  readonly footprint: Footprint;
  readonly adjustments: Adjustments;
  /** 0 while it is suspended, and absent without a limit. */
  readonly cpuLimitMillis: number | undefined;
  /** When it began to run here. While it is preparing, when it was admitted. */
  readonly startedAtMs: number;
}

export interface StaysView {
  get(id: StayId): StayView | undefined;
  /** In the order of their start. One that has ended is listed until the ledger has its ending. */
  all(): readonly StayView[];
  active(): readonly StayView[];
  /** A move that fails after the halt goes on here as a new stay. Otherwise this gives the same stay. */
  successorOf(stay: StayView): StayView;
}

export interface MovesView {
  /** A move of it is queued or under way. */
  isLeaving(stay: StayView): boolean;
  /** Another node has reserved room for it. */
  hasTarget(stay: StayView): boolean;
  /** Why it cannot be asked to move now. */
  obstacleTo(stay: StayView): string | undefined;
}

/** What a plugin can see of its node. */
export interface NodeContext extends PluginContext<NodeAction> {
  readonly policy: Policy;
  /** The node's figures as they are now. */
  readonly view: NodeView;
  readonly stays: StaysView;
  readonly moves: MovesView;
  readonly timeouts: { readonly heartbeatMs: number; readonly suspectMs: number };
}

export interface MoveOptions {
  readonly staysInCell?: boolean;
  /** The task would otherwise be stopped, so the move waits for no turn and no disruption permit. */
  readonly isUrgent?: boolean;
  /** The longest that the transfer may be expected to take. */
  readonly withinMs?: number;
}

export type StayAction = { readonly stay: StayId } & (
  | { readonly type: "stop"; readonly reason: StopReason; readonly detail?: string }
  /** Changes what the task counts for, and how much CPU it may have. */
  | { readonly type: "adjust"; readonly change: Adjustments }
  /** Suspends or shrinks it, which counts as one of its preemptions. */
  | { readonly type: "preempt"; readonly yieldedToMillis: number }
  | { readonly type: "resize"; readonly resources: Resources }
  /** Tells the master how the stay is now. */
  | { readonly type: "report" }
  /** The check waits until the stay has started. */
  | { readonly type: "checkHealth"; done(problem: string | undefined): NodeActions }
  | { readonly type: "setReady"; readonly isReady: boolean }
  | { readonly type: "beginPhase"; readonly phase: number }
  | { readonly type: "move"; readonly options: MoveOptions; done(result: Move): NodeActions }
  /** Waits for the move that it is already making. */
  | { readonly type: "awaitMove"; done(result: Move): NodeActions }
  | { readonly type: "abortMoves"; readonly problem: string }
);

export type NodeAction =
  | StayAction
  /** Sends outside any session, so the message may be lost. */
  | { readonly type: "post"; readonly to: Address; readonly message: Message }
  /** Sets figures that go out with the node's next update. */
  | { readonly type: "publish"; readonly figures: Pick<NodeView, "unsatisfied"> }
  /** Sends the master what has changed: before the next action, or after the input that is waiting. */
  | { readonly type: "updateMaster" | "updateMasterSoon" }
  /** Has the node check whether it should shed work. */
  | { readonly type: "reviewLoad" };

export type NodeActions = Actions<NodeAction>;

/** What the driver remembers of a stay that an earlier agent started. */
export interface Adoption {
  readonly ranMs: number;
  readonly throttledToMillis?: number;
  readonly phase?: number;
}

/** Plugins hear of each event in the order of the registry. */
export interface NodePlugin {
  /** The stay holds its room, and may still be preparing. */
  onAdmitted?(stay: StayView, adoption: Adoption | undefined): NodeActions;
  onMeasured?(stay: StayView, use: Resources): NodeActions;
  /** The task waits for the action `beginPhase`. */
  onAwaitsPhase?(stay: StayView, phase: number): NodeActions;
  onEnded?(stay: StayView): NodeActions;
  /** A launch was answered, a stay has ended, or the node's use, state, labels or capacity have changed. */
  onChanged?(): NodeActions;
  /** Every message outside the node's session that the core does not know. */
  onMessage?(envelope: Envelope): NodeActions;
  /** Every message in the node's session that the core does not know. */
  onMasterMessage?(message: Message): NodeActions;
}

export type NodePlugins = (node: NodeContext) => readonly NodePlugin[];
