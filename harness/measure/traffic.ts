import { MEGABYTE } from "../../protocol/units.ts";
import type { Envelope, MessageType } from "../../protocol/wire/envelope.ts";
import type { Facts } from "../facts/facts.ts";
import { ratio, rounded } from "./numbers.ts";

export interface TrafficSummary {
  readonly migrations: {
    readonly completed: number;
    /** Tasks that got onto a node by force, whether they moved there or started there. */
    readonly forced: number;
    /** Reservations that a target refused. */
    readonly refused: number;
    /** Moves that failed after the task was halted, so that it went on at the source. */
    readonly resumed: number;
    /** Live moves that were given up on the way, as the overload had passed. What they sent is in `megabytes`. */
    readonly aborted: number;
    readonly megabytes: number;
    /** From the end of the warm-up. */
    readonly megabytesPerMinute: number;
  };
  readonly placement: {
    readonly commits: number;
    readonly refusedCommits: number;
    readonly refusedCommitShare: number;
    /** Launches that a local master sent back, because the global master's view was out of date. */
    readonly staleRefusals: number;
    /** Launches on another global master's partition. */
    readonly repartitions: number;
    readonly preemptions: number;
    /** Times that a task was suspended or had its CPU cut. */
    readonly throttlings: number;
    /** Tasks that their node or a rolling update evicted. */
    readonly evictions: number;
  };
  /** Messages sent, repeats included. */
  readonly messages: Partial<Record<MessageType, number>>;
}

/** Counts messages, and the decisions that they and the drivers show. */
export class Traffic {
  private readonly messages = new Map<MessageType, { count: number }>();
  /** By sender and session: the highest number that was counted, so that a resent message counts once. */
  private readonly counted = new Map<string, Map<string, number>>();
  private readonly migrations = { completed: 0, forced: 0, refused: 0, resumed: 0, aborted: 0 };
  private readonly placement = {
    commits: 0,
    refusedCommits: 0,
    staleRefusals: 0,
    repartitions: 0,
    preemptions: 0,
    throttlings: 0,
    evictions: 0,
  };
  private movedBytes = 0;
  private movedBytesAfterWarmUp = 0;

  constructor(
    private readonly facts: Facts,
    private readonly warmUpMs: number,
  ) {
    facts.on("sent", (envelope) => this.count(envelope));
    facts.on("started", ({ origin, forced }) => {
      if (origin === "arrival") this.migrations.completed++;
      if (origin === "resume") this.migrations.resumed++;
      if (forced) this.migrations.forced++;
    });
    facts.on("ended", (_, { cause }) => {
      if (cause === "preempted") this.placement.preemptions++;
      if (cause === "evicted") this.placement.evictions++;
    });
    facts.on("changed", ({ throttledToMillis }, before) => {
      if (throttledToMillis === undefined) return;
      if (throttledToMillis < (before.throttledToMillis ?? Number.POSITIVE_INFINITY)) this.placement.throttlings++;
    });
    const sent = (bytes: number): void => {
      this.movedBytes += bytes;
      if (facts.nowMs >= warmUpMs) this.movedBytesAfterWarmUp += bytes;
    };
    facts.on("transferred", ({ bytes }) => sent(bytes));
    facts.on("aborted", (sentBytes) => {
      this.migrations.aborted++;
      sent(sentBytes);
    });
  }

  summary(): TrafficSummary {
    const { commits, refusedCommits } = this.placement;
    const minutes = (this.facts.nowMs - this.warmUpMs) / 60_000;
    const types = [...this.messages].sort(([left], [right]) => (left < right ? -1 : 1));
    return {
      migrations: {
        ...this.migrations,
        megabytes: rounded(this.movedBytes / MEGABYTE),
        megabytesPerMinute: rounded(ratio(this.movedBytesAfterWarmUp / MEGABYTE, minutes)),
      },
      placement: { ...this.placement, refusedCommitShare: rounded(ratio(refusedCommits, commits), 6) },
      messages: Object.fromEntries(types.map(([type, { count }]) => [type, count])),
    };
  }

  private count(envelope: Envelope): void {
    const { message } = envelope;
    const counter = this.messages.get(message.type);
    if (counter) counter.count++;
    else this.messages.set(message.type, { count: 1 });
    if (message.type === "TaskMigrationProcessRequest") {
      if (this.isNew(envelope)) this.placement.commits++;
    } else if (message.type === "TaskMigrationProcessErrorResponse") {
      if (!this.isNew(envelope)) return;
      this.placement.refusedCommits++;
      if (message.stay.move > 0) this.migrations.refused++;
    } else if (message.type === "CellUpdate") {
      const { refusals, allocations } = message;
      if (refusals.length + allocations.length === 0 || !this.isNew(envelope)) return;
      this.placement.staleRefusals += refusals.length;
      for (const { borrowed } of allocations) if (borrowed) this.placement.repartitions++;
    }
  }

  private isNew({ from, session }: Envelope): boolean {
    if (!session?.number) return true;
    let sessions = this.counted.get(from);
    if (!sessions) {
      sessions = new Map();
      this.counted.set(from, sessions);
    }
    if (session.number <= (sessions.get(session.id) ?? 0)) return false;
    sessions.set(session.id, session.number);
    return true;
  }
}
