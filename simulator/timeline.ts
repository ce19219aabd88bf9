/** Virtual time moves in steps of about a microsecond. A power of two keeps every sum of times exact. */
const TICKS_PER_MS = 1024;
/** Messages are due sooner than this, and most timers later. */
const NEAR_MS = 16;

/** Something that is due at a virtual time. */
export abstract class Event {
  atMs = 0;
  /** Breaks ties: what was scheduled first runs first. */
  order = 0;
  heap: Heap | undefined = undefined;
  position = 0;

  abstract run(): void;

  get isPending(): boolean {
    return this.heap !== undefined;
  }

  cancel(): void {
    this.heap?.remove(this);
  }
}

class Call extends Event {
  constructor(readonly run: () => void) {
    super();
  }
}

function precedes(left: Event, right: Event): boolean {
  return left.atMs < right.atMs || (left.atMs === right.atMs && left.order < right.order);
}

/** A binary heap whose events know their place, so that a cancelled timer leaves nothing behind. */
class Heap {
  readonly events: Event[] = [];

  add(event: Event): void {
    event.heap = this;
    this.events.push(event);
    this.raise(event, this.events.length - 1);
  }

  remove(event: Event): void {
    const { events } = this;
    event.heap = undefined;
    const last = events.pop() as Event;
    if (last === event) return;
    let hole = event.position;
    for (let child = 2 * hole + 1; child < events.length; child = 2 * hole + 1) {
      if (child + 1 < events.length && precedes(events[child + 1] as Event, events[child] as Event)) child++;
      this.put(events[child] as Event, hole);
      hole = child;
    }
    this.raise(last, hole);
  }

  private raise(event: Event, from: number): void {
    let hole = from;
    while (hole > 0) {
      const parent = this.events[(hole - 1) >> 1] as Event;
      if (!precedes(event, parent)) break;
      this.put(parent, hole);
      hole = (hole - 1) >> 1;
    }
    this.put(event, hole);
  }

  private put(event: Event, position: number): void {
    this.events[position] = event;
    event.position = position;
  }
}

/** The true time of a simulation, and everything that is still to happen. */
export class Timeline {
  nowMs = 0;
  private scheduled = 0;
  // Two heaps, so that a message does not sift through a million long timers.
  private readonly near = new Heap();
  private readonly far = new Heap();

  schedule(event: Event, delayMs: number): void {
    if (Number.isNaN(delayMs)) throw new RangeError("A delay must be a number.");
    event.atMs = this.nowMs + (delayMs > 0 ? Math.ceil(delayMs * TICKS_PER_MS) / TICKS_PER_MS : 0);
    event.order = this.scheduled++;
    if (event.atMs !== Number.POSITIVE_INFINITY) (delayMs < NEAR_MS ? this.near : this.far).add(event);
  }

  after(delayMs: number, action: () => void): Event {
    const event = new Call(action);
    this.schedule(event, delayMs);
    return event;
  }

  /** Runs the next event if it is due by `limitMs`, and says whether it did. */
  step(limitMs: number): boolean {
    const near = this.near.events.length > 0 ? this.near.events[0] : undefined;
    const far = this.far.events.length > 0 ? this.far.events[0] : undefined;
    const event = near === undefined || (far !== undefined && precedes(far, near)) ? far : near;
    if (event === undefined || event.atMs > limitMs) return false;
    event.heap?.remove(event);
    this.nowMs = event.atMs;
    event.run();
    return true;
  }

  /** Runs everything that is due within `durationMs`, and moves to the end of it. */
  advance(durationMs: number): void {
    const limitMs = this.nowMs + Math.ceil(durationMs * TICKS_PER_MS) / TICKS_PER_MS;
    while (this.step(limitMs));
    this.nowMs = limitMs;
  }
}
