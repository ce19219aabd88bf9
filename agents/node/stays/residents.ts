import { isSameSize, type Resources } from "../../../protocol/resources.ts";
import type { Assignment, Departure, Ending, StayId, StopReason } from "../../../protocol/stay.ts";
import { StayMap } from "../../../protocol/stay-map.ts";
import type { Driver, FoundStay } from "../../driver.ts";
import type { Clock } from "../../ports.ts";
import { paceOf } from "../../run-time.ts";
import type { Adjustments, Footprint, Occupancy } from "./occupancy.ts";

const MAX_DETAIL_LENGTH = 300;
const NO_TERMS: Adjustments = {};

/** A stay on this node, from its start until the ledger has its ending. */
export interface Resident {
  assignment: Assignment;
  readonly startedAtMs: number;
  /** Run time that it has lost to suspension or shrinking, up to `pacedAtMs`. */
  forgoneMs: number;
  pacedAtMs: number;
  terms: Adjustments;
  /** Absent once it holds no resources. */
  footprint: Footprint | undefined;
  ending: Ending | undefined;
  departure: Departure | undefined;
  isStopping: boolean;
  /** Its job has a health check, which it is not passing. */
  isUnready: boolean;
  /** No automatic move is tried before this, because the last found no place. */
  stuckUntilMs: number;
}

export function cpuLimitOf({ isParked, yieldedToMillis }: Adjustments): number | undefined {
  return isParked ? 0 : yieldedToMillis;
}

function isSameFootprint(left: Footprint, right: Footprint): boolean {
  return (
    isSameSize(left.used, right.used) &&
    isSameSize(left.counted, right.counted) &&
    isSameSize(left.requested, right.requested) &&
    left.owedMillis === right.owedMillis
  );
}

export function stayOfResident({ assignment }: Resident): StayId {
  return assignment.stay;
}

export class Residents {
  private readonly byStay = new StayMap(stayOfResident);

  constructor(
    private readonly clock: Clock,
    private readonly driver: Driver,
    private readonly occupancy: Occupancy,
  ) {}

  get(stay: StayId): Resident | undefined {
    return this.byStay.get(stay);
  }

  all(): readonly Resident[] {
    return this.byStay.values();
  }

  /** Those that hold resources and have not been told to stop. */
  running(): Resident[] {
    return this.all().filter(({ footprint, isStopping }) => footprint && !isStopping);
  }

  adopt({ assignment, ranMs, forgoneMs = 0, ending }: FoundStay): Resident {
    const resident = this.enter(assignment, undefined, ranMs);
    resident.forgoneMs = forgoneMs;
    if (ending) this.end(resident, ending);
    return resident;
  }

  start(assignment: Assignment, use?: Resources): Resident {
    this.driver.start(assignment);
    return this.enter(assignment, use, 0);
  }

  /** Goes on from a halted stay, as the stay `next`. */
  resume(halted: Resident, next: Assignment): Resident {
    const use = halted.terms.use;
    this.vacate(halted);
    this.driver.resume(halted.assignment.stay, next);
    return this.enter(next, use, 0);
  }

  stop(resident: Resident, reason: StopReason): void {
    if (resident.ending) return;
    resident.isStopping = true;
    this.driver.stop(resident.assignment.stay, reason);
  }

  /** Changes what the task counts for, and how much CPU it may have. */
  adjust(resident: Resident, change: Adjustments): void {
    const { footprint, assignment, terms } = resident;
    if (!footprint) return;
    resident.terms = terms === NO_TERMS ? change : Object.assign({}, terms, change);
    const next = this.occupancy.footprintOf(assignment, resident.terms);
    if (!isSameFootprint(footprint, next)) {
      resident.footprint = next;
      this.occupancy.vacate(footprint);
      this.occupancy.occupy(next);
    }
    const limitMillis = cpuLimitOf(resident.terms);
    if (limitMillis === cpuLimitOf(terms)) return;
    this.driver.throttle(assignment.stay, limitMillis);
    resident.forgoneMs += (this.clock.nowMs() - resident.pacedAtMs) * (1 - paceOf(assignment, cpuLimitOf(terms)));
    resident.pacedAtMs = this.clock.nowMs();
  }

  end(resident: Resident, ending: Ending): void {
    const { detail = "" } = ending;
    const isTooLong = detail.length > MAX_DETAIL_LENGTH;
    resident.ending = isTooLong ? { ...ending, detail: `${detail.slice(0, MAX_DETAIL_LENGTH)}…` } : ending;
    this.vacate(resident);
  }

  forget(stay: StayId): void {
    if (!this.byStay.get(stay)?.ending) return;
    this.byStay.delete(stay);
    this.driver.forget(stay);
  }

  private enter(assignment: Assignment, use: Resources | undefined, ranMs: number): Resident {
    const { spec } = assignment;
    const terms = use ? { use } : NO_TERMS;
    const footprint = this.occupancy.footprintOf(assignment, terms);
    this.occupancy.occupy(footprint);
    const nowMs = this.clock.nowMs();
    const resident: Resident = {
      assignment,
      startedAtMs: nowMs - ranMs,
      forgoneMs: 0,
      pacedAtMs: nowMs,
      terms,
      footprint,
      ending: undefined,
      departure: undefined,
      isStopping: false,
      isUnready: spec.health !== undefined,
      stuckUntilMs: Number.NEGATIVE_INFINITY,
    };
    this.byStay.set(resident);
    return resident;
  }

  private vacate(resident: Resident): void {
    if (resident.footprint) this.occupancy.vacate(resident.footprint);
    resident.footprint = undefined;
  }
}
