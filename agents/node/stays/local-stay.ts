import { type Adjustments, type Footprint, NO_FOOTPRINT } from "../../../policy/footprint.ts";
import type { UseHistory } from "../../../policy/variation.ts";
import type { MoveProfile } from "../../../protocol/moves.ts";
import type { Assignment, Departure, StayId, StayReport } from "../../../protocol/stay.ts";
import type { StayView } from "../../plugins/api/node.ts";
import { nextStayState, type StayEvent, type StayState } from "../../stay-lifecycle.ts";

/** A stay on this node, from the moment that room is held for it until the ledger has its ending. */
export class LocalStay implements StayView {
  footprint: Footprint = NO_FOOTPRINT;
  /** Absent until it is measured. */
  history: UseHistory | undefined;
  /** Run time that it has lost to suspension or shrinking, up to `pacedAtMs`. */
  forgoneMs = 0;
  pacedAtMs: number;
  /** The node that has reserved room for it, and how far the move has come. */
  movingTo: StayReport["movingTo"];
  /** What its own moves have shown. */
  profile: MoveProfile | undefined;
  /** Where its state went after it was halted. */
  departure: Departure | undefined;
  /** Why it was told to stop, for its ending. */
  stopDetail: string | undefined;
  /** Its job has a health check, which it is not passing. */
  isUnready: boolean;
  /** No automatic move is tried before this, because the last found no place. */
  stuckUntilMs = Number.NEGATIVE_INFINITY;

  constructor(
    public assignment: Assignment,
    private current: StayState,
    public adjustments: Adjustments,
    public startedAtMs: number,
  ) {
    this.pacedAtMs = startedAtMs;
    this.isUnready = assignment.spec.health !== undefined;
  }

  get id(): StayId {
    return this.assignment.stay;
  }

  get state(): StayState {
    return this.current;
  }

  get isActive(): boolean {
    const { name } = this.current;
    return name === "running" || name === "preparing" || name === "halted";
  }

  get isPreparing(): boolean {
    return this.current.name === "preparing";
  }

  get holdsRoom(): boolean {
    return this.footprint !== NO_FOOTPRINT;
  }

  get cpuLimitMillis(): number | undefined {
    return this.adjustments.isParked ? 0 : this.adjustments.yieldedToMillis;
  }

  /** The task's run time, that of the stays which it has gone on from included. */
  ranMsAt(nowMs: number): number {
    return this.assignment.progressMs + Math.max(0, nowMs - this.startedAtMs - this.forgoneMs);
  }

  /** The only way in which its state changes. False if the event came too late to change anything. */
  advance(event: StayEvent): boolean {
    const before = this.current;
    this.current = nextStayState(before, event);
    return this.current !== before;
  }
}

export function idOfStay({ assignment }: LocalStay): StayId {
  return assignment.stay;
}
