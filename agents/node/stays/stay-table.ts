import { type Adjustments, isSameFootprint, NO_FOOTPRINT } from "../../../policy/footprint.ts";
import { historyFrom, variationOf, withUse } from "../../../policy/variation.ts";
import type { Resources } from "../../../protocol/resources.ts";
import type { Assignment, Ending, StayId, StopReason } from "../../../protocol/stay.ts";
import { StayMap } from "../../../protocol/stay-map.ts";
import type { Driver, FoundStay } from "../../driver.ts";
import type { StaysView } from "../../plugins/api/node.ts";
import type { Clock } from "../../ports.ts";
import { paceOf } from "../../run-time.ts";
import { PREPARING, RESERVED, RUNNING, type StayState } from "../../stay-lifecycle.ts";
import { idOfStay, LocalStay } from "./local-stay.ts";
import type { Occupancy } from "./occupancy.ts";

const MAX_DETAIL_LENGTH = 300;
/** A variation that no measurement has renewed for this long is brought up to date. */
const STALE_VARIATION_MS = 6 * 60_000;
const NO_ADJUSTMENTS: Adjustments = {};

interface AdmissionListener {
  /** A stay has been started here, or with `found` adopted from an earlier agent. */
  admitted(stay: LocalStay, found?: FoundStay): void;
}

/**
 * Takes the node's stays through their lifecycle, and keeps the driver and the account of room in step with it.
 * A stay is listed from its start: the masters know nothing of one that is only reserved.
 */
export class StayTable implements StaysView {
  private readonly listed = new StayMap(idOfStay);

  constructor(
    private readonly clock: Clock,
    private readonly driver: Driver,
    private readonly occupancy: Occupancy,
    private readonly listener: AdmissionListener,
  ) {}

  get(id: StayId): LocalStay | undefined {
    return this.listed.get(id);
  }

  all(): readonly LocalStay[] {
    return this.listed.values();
  }

  active(): LocalStay[] {
    return this.all().filter(({ isActive }) => isActive);
  }

  successorOf(stay: LocalStay): LocalStay {
    return (stay.departure && this.get({ ...stay.id, move: stay.departure.move })) ?? stay;
  }

  /** Holds room for a task that is on its way here. */
  reserve(assignment: Assignment, measured: Adjustments): LocalStay {
    return this.create(assignment, RESERVED, measured);
  }

  cancelReservation(stay: LocalStay): void {
    this.end(stay, { cause: "superseded", ranMs: 0 });
    this.driver.abandonArrival(stay.id);
  }

  startReserved(stay: LocalStay, progressMs: number): void {
    stay.advance({ type: "start" });
    stay.assignment = { ...stay.assignment, progressMs };
    stay.startedAtMs = this.clock.nowMs();
    const { use, variation } = stay.adjustments;
    if (use) stay.history = historyFrom({ used: use, variation }, progressMs, stay.startedAtMs);
    this.driver.start(stay.assignment);
    this.list(stay);
  }

  start(assignment: Assignment): void {
    this.driver.start(assignment);
    this.list(this.create(assignment, PREPARING));
  }

  adopt(found: FoundStay): void {
    const { assignment, state, ranMs, forgoneMs = 0 } = found;
    // One that has ended is taken through its end here, which frees its room and bounds its detail.
    const stay = this.create(assignment, state.name === "ended" ? RUNNING : state);
    stay.startedAtMs -= ranMs;
    stay.forgoneMs = forgoneMs;
    if (state.name === "ended") this.end(stay, state.ending);
    this.list(stay, found);
  }

  /** The time that it took to prepare is not run time. */
  started(stay: LocalStay): void {
    if (stay.advance({ type: "started" })) stay.startedAtMs = this.clock.nowMs();
  }

  /** The driver has stopped it with its state, for a move. */
  halted(stay: LocalStay): void {
    stay.advance({ type: "halt" });
  }

  /** Another node has taken the halted stay over. */
  depart(halted: LocalStay): void {
    halted.advance({ type: "stop", cause: "migrated" });
    this.driver.completeDeparture(halted.id);
  }

  /** Goes on from a halted stay as the stay `next`, which takes its room. */
  resume(halted: LocalStay, next: Assignment): LocalStay {
    halted.advance({ type: "stop", cause: "migrated" });
    this.vacate(halted);
    this.driver.resume(halted.id, next);
    const { use, variation } = halted.adjustments;
    const stay = this.create(next, PREPARING, { use, variation });
    stay.history = halted.history;
    stay.profile = halted.profile;
    this.list(stay);
    return stay;
  }

  stop(stay: LocalStay, reason: StopReason, detail?: string): void {
    if (!stay.advance({ type: "stop", cause: reason })) return;
    stay.stopDetail = detail;
    this.driver.stop(stay.id, reason);
  }

  measured(stay: LocalStay, use: Resources): void {
    stay.history = withUse(stay.history, use, this.clock.nowMs());
    this.adjust(stay, { use, variation: variationOf(stay.history) });
  }

  /** Use that has become steady is not measured again, yet its past must fade. */
  ageVariations(): void {
    if (!this.occupancy.view.variation) return;
    const staleAtMs = this.clock.nowMs() - STALE_VARIATION_MS;
    for (const stay of this.listed) {
      const { history, footprint } = stay;
      if (footprint.variation && history && history.atMs <= staleAtMs) this.measured(stay, history.use);
    }
  }

  /** Changes what the task counts for, and how much CPU it may have. */
  adjust(stay: LocalStay, change: Adjustments): void {
    if (!stay.holdsRoom) return;
    const { footprint, assignment, adjustments, cpuLimitMillis: limitBeforeMillis } = stay;
    stay.adjustments = adjustments === NO_ADJUSTMENTS ? change : Object.assign({}, adjustments, change);
    const next = this.occupancy.footprintOf(assignment, stay.adjustments);
    if (!isSameFootprint(footprint, next)) {
      stay.footprint = next;
      this.occupancy.vacate(footprint);
      this.occupancy.occupy(next);
    }
    if (stay.cpuLimitMillis === limitBeforeMillis) return;
    this.driver.throttle(stay.id, stay.cpuLimitMillis);
    stay.forgoneMs += (this.clock.nowMs() - stay.pacedAtMs) * (1 - paceOf(assignment, limitBeforeMillis));
    stay.pacedAtMs = this.clock.nowMs();
  }

  preempt(stay: LocalStay, yieldedToMillis: number): void {
    stay.assignment = { ...stay.assignment, preemptions: (stay.assignment.preemptions ?? 0) + 1 };
    this.adjust(stay, { yieldedToMillis });
  }

  resize(stay: LocalStay, resources: Resources): void {
    stay.assignment = { ...stay.assignment, spec: { ...stay.assignment.spec, resources } };
    this.adjust(stay, {});
  }

  end(stay: LocalStay, ending: Ending): void {
    const { state } = stay;
    const isAsAsked = state.name === "stopping" && state.cause === ending.cause;
    const told = (isAsAsked && stay.stopDetail) || ending.detail;
    const detail = told && told.length > MAX_DETAIL_LENGTH ? `${told.slice(0, MAX_DETAIL_LENGTH)}…` : told;
    stay.advance({ type: "collected", ending: detail === ending.detail ? ending : { ...ending, detail } });
    this.vacate(stay);
  }

  forget(id: StayId): void {
    if (this.get(id)?.state.name !== "ended") return;
    this.listed.delete(id);
    this.driver.forget(id);
  }

  private create(assignment: Assignment, state: StayState, adjustments = NO_ADJUSTMENTS): LocalStay {
    const stay = new LocalStay(assignment, state, adjustments, this.clock.nowMs());
    stay.footprint = this.occupancy.footprintOf(assignment, stay.adjustments);
    this.occupancy.occupy(stay.footprint);
    return stay;
  }

  private list(stay: LocalStay, found?: FoundStay): void {
    this.listed.set(stay);
    if (stay.holdsRoom) this.listener.admitted(stay, found);
  }

  private vacate(stay: LocalStay): void {
    if (stay.holdsRoom) this.occupancy.vacate(stay.footprint);
    stay.footprint = NO_FOOTPRINT;
  }
}
