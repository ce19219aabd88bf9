import { type EventQueue, Heap, Lane } from "./event-queues.ts";

/** Virtual time moves in steps of about a microsecond. A power of two keeps every sum of times exact. */
const TICKS_PER_MS = 1024;
/** Messages are due sooner than this, and most timers later. */
const NEAR_MS = 16;
/** Timers that are due sooner than this are mostly time-outs, which are cancelled. */
const SOON_MS = 25_000;
const NOT_PENDING = -1;
const MIN_SIZE_TO_PURGE = 1_024;

/** Something that is due at a virtual time. It may be scheduled again, which replaces the earlier time. */
export interface Event {
  /** Breaks ties in the order of scheduling. A queue entry is stale once its event has another `order`. */
  order: number;
  run(): void;
}

export function cancel(event: Event): void {
  event.order = NOT_PENDING;
}

export class Call implements Event {
  order = NOT_PENDING;
  atMs = 0;

  constructor(readonly run: () => void) {}

  cancel(): void {
    cancel(this);
  }
}

/** Drops its stale entries whenever its size has doubled. */
class TimerHeap extends Heap<Event> {
  private purgeAtSize = MIN_SIZE_TO_PURGE;

  override add(atMs: number, order: number, event: Event): void {
    if (this.size >= this.purgeAtSize) {
      this.keepOnly((each, entryOrder) => each.order === entryOrder);
      this.purgeAtSize = Math.max(MIN_SIZE_TO_PURGE, 2 * this.size);
    }
    super.add(atMs, order, event);
  }
}

export function roundedUp(durationMs: number): number {
  return Math.ceil(durationMs * TICKS_PER_MS) / TICKS_PER_MS;
}

function precedes(left: EventQueue<Event>, right: EventQueue<Event>): boolean {
  const leftAtMs = left.firstAtMs;
  const rightAtMs = right.firstAtMs;
  return leftAtMs < rightAtMs || (leftAtMs === rightAtMs && left.firstOrder < right.firstOrder);
}

/** The true time of a simulation, and everything that is still to happen. */
export class Timeline {
  nowMs = 0;
  private scheduled = 0;
  // By delay, so that a message or a time-out does not sift through a million long timers.
  private readonly immediate = new Lane<Event>();
  private readonly near = new Lane<Event>();
  private readonly soon = new TimerHeap();
  private readonly far = new TimerHeap();

  /** Gives the time at which it is due. */
  schedule(event: Event, delayMs: number): number {
    if (Number.isNaN(delayMs)) throw new RangeError("A delay must be a number.");
    const order = this.scheduled++;
    const atMs = this.nowMs + (delayMs > 0 ? roundedUp(delayMs) : 0);
    event.order = order;
    if (delayMs < NEAR_MS && (delayMs <= 0 || atMs >= this.near.lastAtMs)) {
      (delayMs <= 0 ? this.immediate : this.near).add(atMs, order, event);
    } else if (atMs !== Number.POSITIVE_INFINITY) {
      (delayMs < SOON_MS ? this.soon : this.far).add(atMs, order, event);
    }
    return atMs;
  }

  after(delayMs: number, action: () => void): Call {
    const event = new Call(action);
    event.atMs = this.schedule(event, delayMs);
    return event;
  }

  /** Runs the next event if it is due by `limitMs`, and says whether it did. */
  step(limitMs: number): boolean {
    for (;;) {
      const lane = precedes(this.near, this.immediate) ? this.near : this.immediate;
      const heap = precedes(this.far, this.soon) ? this.far : this.soon;
      const queue = precedes(heap, lane) ? heap : lane;
      const { firstAtMs, firstOrder } = queue;
      if (firstAtMs > limitMs || firstAtMs === Number.POSITIVE_INFINITY) return false;
      const event = queue.takeFirst();
      if (event.order !== firstOrder) continue;
      this.nowMs = firstAtMs;
      event.run();
      return true;
    }
  }

  /** Runs everything that is due within `durationMs`, and moves to the end of it. */
  advance(durationMs: number): void {
    const limitMs = this.nowMs + roundedUp(durationMs);
    while (this.step(limitMs));
    this.nowMs = limitMs;
  }
}
