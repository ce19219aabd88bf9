import type { StayId } from "../../protocol/stay.ts";

// All that drivers know of tasks of phases (agents/research). Such a task waits before each phase, counted from 0.

export interface PhaseControl {
  beginPhase(stay: StayId, phase: number): void;
}

export interface PhaseListener {
  /** Repeated after `recovered`. */
  awaitsPhase(stay: StayId, phase: number): void;
}

export interface PhaseProgress {
  /** The phase that was last begun. */
  readonly phase?: number;
}

/** A runner whose kind of work has no phases leaves these out. */
export interface PhasedExecution {
  readonly awaitedPhase?: number;
  /** Called only for `awaitedPhase`. */
  beginPhase?(phase: number): void;
}
