import { type Event, roundedUp, type Timeline } from "./timeline.ts";

/** The virtual time that an agent needs to send or to receive something. */
export interface Thinking {
  readonly messageMs: number;
  /** More for each entry of a batch, such as a launch, a report or a node's figures. */
  readonly entryMs: number;
}

export interface ServerObserver {
  /** The agent is busy for that time, which starts no earlier than now. */
  busy(agent: string, fromMs: number, forMs: number): void;
  /** An agent turns to something that has waited this long, not counting a pause. */
  waited(forMs: number): void;
}

interface Input {
  readonly atMs: number;
  readonly costMs: number;
  readonly action: () => void;
  next: Input | undefined;
}

/** The records in the lists of a message or a ledger record. */
function entriesIn(payload: object): number {
  let count = 0;
  for (const value of Object.values(payload)) {
    if (Array.isArray(value) && typeof value[0] === "object") count += value.length;
  }
  return count;
}

/** An agent's one thread, as a single server: it does one thing at a time, in the order of arrival. */
export class Server implements Event {
  order = 0;
  private freeAtMs = 0;
  private pausedUntilMs = 0;
  /** The ends of the queue. The first is being served. */
  private first: Input | undefined;
  private last: Input | undefined;

  constructor(
    private readonly name: string,
    private readonly timeline: Timeline,
    private readonly thinking: Thinking,
    private readonly observer: ServerObserver | undefined,
  ) {}

  costOf(payload: object): number {
    return roundedUp(this.thinking.messageMs + this.thinking.entryMs * entriesIn(payload));
  }

  /** Runs `action` once everything before it has run, and its own cost is paid. */
  enqueue(action: () => void, costMs: number): void {
    const input: Input = { atMs: this.timeline.nowMs, costMs, action, next: undefined };
    const { last } = this;
    this.last = input;
    if (last) last.next = input;
    else this.serve(input);
  }

  /** Adds to the work in hand, and gives the delay until that is done. */
  spend(costMs: number): number {
    const { nowMs } = this.timeline;
    const fromMs = Math.max(nowMs, this.freeAtMs);
    this.freeAtMs = fromMs + costMs;
    if (costMs > 0) this.observer?.busy(this.name, fromMs, costMs);
    return this.freeAtMs - nowMs;
  }

  pauseUntil(atMs: number): void {
    this.pausedUntilMs = atMs;
    this.freeAtMs = Math.max(this.freeAtMs, atMs);
  }

  /** Drops whatever waits. */
  clear(): void {
    this.first = undefined;
    this.last = undefined;
  }

  run(): void {
    const { first, timeline } = this;
    if (!first) return;
    if (timeline.nowMs < this.freeAtMs) {
      timeline.schedule(this, this.freeAtMs - timeline.nowMs);
      return;
    }
    this.observer?.waited(timeline.nowMs - Math.max(first.atMs, this.pausedUntilMs));
    first.action();
    if (this.first === first && first.next) this.serve(first.next);
    else this.clear();
  }

  private serve(input: Input): void {
    this.first = input;
    this.timeline.schedule(this, this.spend(input.costMs));
  }
}
