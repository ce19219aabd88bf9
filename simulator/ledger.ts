import type { Cancel, LedgerEntry, LedgerWatcher, WriteResult } from "../agents/ports.ts";
import { keyOf, type LedgerKey, type LedgerRecord } from "../protocol/ledger/records.ts";
import { LEDGER, type Network } from "./network.ts";
import type { Process } from "./process.ts";
import type { Timeline } from "./timeline.ts";

/** How long a writer waits for an answer. */
const LEDGER_TIMEOUT_MS = 2_000;
/** The payload of a request or an answer that costs one plain message. */
const NO_ENTRIES = {};

export interface LedgerObserver {
  /** At the moment that the write is durable, whether or not the writer ever learns of it. */
  written(entry: LedgerEntry, writer: string): void;
  erased(entries: readonly LedgerEntry[], eraser: string): void;
}

interface Watch {
  readonly process: Process;
  readonly watcher: LedgerWatcher;
  /** Not yet delivered. `undefined` marks where the watcher has caught up. */
  waiting: (LedgerEntry | undefined)[];
  isCancelled: boolean;
}

/** One key, and through `children` every key under it. */
class Branch {
  entries: LedgerEntry[] = [];
  children: Map<string, Branch> | undefined;
  watches: Set<Watch> | undefined;

  child(part: string): Branch {
    this.children ??= new Map();
    const child = this.children.get(part) ?? new Branch();
    this.children.set(part, child);
    return child;
  }

  *everyEntry(): Iterable<LedgerEntry> {
    yield* this.entries;
    for (const child of this.children?.values() ?? []) yield* child.everyEntry();
  }
}

/** An outage is a cut in the network that names `LEDGER`. Loss and delay reach the ledger's traffic too. */
export class VirtualLedger {
  observer: LedgerObserver | undefined;
  /** While set, every write is refused. */
  isFull = false;
  private revision = 0;
  private readonly root = new Branch();
  private readonly stalled = new Set<Watch>();

  constructor(
    private readonly timeline: Timeline,
    private readonly network: Network,
  ) {
    network.onHeal(() => {
      for (const watch of this.stalled) this.flushSoon(watch);
      this.stalled.clear();
    });
  }

  /** What is stored at or under `prefix` right now, oldest first. */
  read(prefix: LedgerKey): LedgerEntry[] {
    return [...this.branchAt(prefix).everyEntry()].sort((left, right) => left.revision - right.revision);
  }

  write(
    writer: Process,
    record: LedgerRecord,
    expected: number | undefined,
    done: (result: WriteResult) => void,
  ): void {
    const store = (): WriteResult => this.store(writer.name, record, expected);
    writer.output(() => this.ask(writer, store, { status: "unknown" }, done), record);
  }

  erase(eraser: Process, key: LedgerKey, belowRevision: number | undefined, done: (erased: boolean) => void): void {
    const remove = (): boolean => {
      const { entries } = this.branchAt(key);
      const firstKept = entries.findIndex(({ revision }) => revision >= (belowRevision ?? Number.POSITIVE_INFINITY));
      const erased = entries.splice(0, firstKept < 0 ? entries.length : firstKept);
      this.observer?.erased(erased, eraser.name);
      return true;
    };
    eraser.output(() => this.ask(eraser, remove, false, done), NO_ENTRIES);
  }

  watch(process: Process, prefix: LedgerKey, watcher: LedgerWatcher): Cancel {
    const watch: Watch = { process, watcher, waiting: [...this.read(prefix), undefined], isCancelled: false };
    const branch = this.branchAt(prefix);
    branch.watches = (branch.watches ?? new Set()).add(watch);
    this.flushSoon(watch);
    return () => {
      watch.isCancelled = true;
      branch.watches?.delete(watch);
    };
  }

  private branchAt(key: LedgerKey): Branch {
    return key.reduce((branch, part) => branch.child(part), this.root);
  }

  /** A round trip. Either leg may be lost or late, and a late request still takes effect. */
  private ask<Answer>(asker: Process, act: () => Answer, noAnswer: Answer, done: (answer: Answer) => void): void {
    if (!asker.isAlive) return;
    const { timeline, network } = this;
    const timeoutMs = LEDGER_TIMEOUT_MS + 2 * network.conditions.delayMs;
    const dueAtMs = timeline.nowMs + timeoutMs;
    let isGivenUp = false;
    // Few trips fail, so the time-out is set only once it is certain to come.
    const giveUp = (): void => {
      if (!isGivenUp) timeline.after(dueAtMs - timeline.nowMs, () => asker.call(() => done(noAnswer)));
      isGivenUp = true;
    };
    const travel = (from: string, to: string, delayMs: number, arrive: () => void): void => {
      if (timeline.nowMs + delayMs >= dueAtMs) giveUp();
      timeline.after(delayMs, () => {
        if (network.reaches(from, to) && !network.happens(network.conditions.loss)) arrive();
        else giveUp();
      });
    };
    travel(asker.name, LEDGER, network.delayFrom(asker), () => {
      const answer = act();
      travel(
        LEDGER,
        asker.name,
        network.conditions.delayMs,
        () => isGivenUp || asker.call(() => done(answer), NO_ENTRIES),
      );
    });
  }

  private store(writer: string, record: LedgerRecord, expectedRevision: number | undefined): WriteResult {
    if (this.isFull) return { status: "refused", detail: "the ledger's disk is full" };
    const path = [this.root];
    for (const part of keyOf(record)) path.push((path.at(-1) as Branch).child(part));
    const branch = path.at(-1) as Branch;
    const current = branch.entries.at(-1);
    if (expectedRevision !== undefined && expectedRevision !== (current?.revision ?? 0)) {
      return { status: "conflict", current };
    }
    const entry = { revision: ++this.revision, record };
    if (record.kind === "journal") branch.entries.push(entry);
    else branch.entries = [entry];
    this.observer?.written(entry, writer);
    for (const { watches } of path) {
      for (const watch of watches ?? []) {
        if (!watch.process.isAlive) watches?.delete(watch);
        else if (watch.waiting.push(entry) === 1) this.flushSoon(watch);
      }
    }
    return { status: "written", revision: entry.revision };
  }

  private flushSoon(watch: Watch): void {
    const { process, watcher } = watch;
    this.timeline.after(this.network.conditions.delayMs, () => {
      if (!this.network.connects(LEDGER, process.name)) {
        this.stalled.add(watch);
        return;
      }
      const { waiting } = watch;
      watch.waiting = [];
      for (const entry of waiting) {
        const deliver = (): void => (entry ? watcher.entry(entry) : watcher.caughtUp());
        process.call(() => watch.isCancelled || deliver(), entry?.record);
      }
    });
  }
}
