import {
  type CellLease,
  type GlobalLease,
  keyOf,
  ledgerKeys,
  masterOf,
  type QueueRecord,
} from "../../protocol/ledger/records.ts";
import { DEFAULT_QUEUE } from "../../protocol/spec/job-file.ts";
import type { Settings } from "../../protocol/spec/settings.ts";
import type { Scope } from "../common/scope.ts";
import { timeoutsOf } from "../common/timeouts.ts";
import type { LedgerEntry } from "../ports.ts";

interface Seen<Lease> {
  readonly lease: Lease;
  readonly revision: number;
  seenAtMs: number;
}

export interface DirectoryListener {
  read(): void;
  /** The queues, or the global masters that hold them, are not as before. */
  changed(): void;
  cellSeen(lease: CellLease): void;
  /** Repeated at each heartbeat for as long as it holds. */
  cellLost(cell: string): void;
}

const RETRY_MS = 1_000;

/**
 * The cluster's queues and masters, as the ledger lists them. Global masters never talk to each other: each judges
 * another silent only when its own renewals keep coming back through the ledger and the other's do not.
 */
export class Directory {
  readonly queues = new Map<string, QueueRecord>();
  readonly cells = new Map<string, Seen<CellLease>>();
  private isRead = false;
  private readonly masters = new Map<string, Seen<GlobalLease>>();
  private readonly unreadable = new Map<string, { readonly text: string; readonly isLease: boolean }>();
  private lastEchoMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly scope: Scope,
    private readonly settings: Settings,
    /** Of this master's own lease. */
    private readonly holder: string,
    private readonly listener: DirectoryListener,
  ) {
    scope.ledger.watch(ledgerKeys.cluster, {
      entry: (entry) => this.see(entry),
      unreadable: ({ key, problem }) => {
        const text = `cannot read the ledger's record ${key.join(".")}: ${problem}`;
        // Every renewal of a lease comes here.
        if (!this.unreadable.has(key.join("."))) scope.log.error(text);
        this.unreadable.set(key.join("."), { text, isLease: key[1] !== "queue" });
        if (this.isRead) listener.changed();
      },
      caughtUp: () => {
        this.isRead = true;
        this.createQueues();
        listener.read();
        listener.changed();
      },
    });
  }

  /** By name. */
  get liveMasters(): GlobalLease[] {
    const leases = Array.from(this.masters.values(), ({ lease }) => lease).filter(({ vacant }) => !vacant);
    return leases.sort((left, right) => (left.holder < right.holder ? -1 : 1));
  }

  /** Why this master can serve no queue: without every lease, it cannot tell which are its own. */
  get problem(): string | undefined {
    for (const { text, isLease } of this.unreadable.values()) if (isLease) return text;
    return undefined;
  }

  get warnings(): string[] {
    return Array.from(this.unreadable.values(), ({ text }) => text);
  }

  private see({ record, revision }: LedgerEntry): void {
    const seenAtMs = this.scope.clock.nowMs();
    if (this.unreadable.size > 0) this.unreadable.delete(keyOf(record).join("."));
    if (record.kind === "cell-lease") {
      this.cells.set(record.cell, { lease: record, revision, seenAtMs });
      this.listener.cellSeen(record);
      return;
    }
    if (record.kind === "queue") this.queues.set(record.name, record);
    if (record.kind === "global-lease") this.masters.set(record.holder, { lease: record, revision, seenAtMs });
    if (!this.isRead) return;
    if (record.kind === "global-lease" && record.holder === this.holder) this.judge(seenAtMs);
    this.listener.changed();
  }

  private judge(nowMs: number): void {
    // After a gap in its own echoes the ledger may have been down for all, and the others get their time afresh.
    const wasCutOff = nowMs - this.lastEchoMs > 1.5 * this.settings.timing.heartbeatMs;
    this.lastEchoMs = nowMs;
    if (wasCutOff) for (const seen of [...this.masters.values(), ...this.cells.values()]) seen.seenAtMs = nowMs;
    for (const { lease, revision, seenAtMs } of this.masters.values()) {
      if (lease.vacant || nowMs - seenAtMs < timeoutsOf(lease.heartbeatMs).suspectMs) continue;
      this.scope.log.warn({ master: masterOf(lease) }, "a global master is silent");
      this.scope.ledger.write({ ...lease, vacant: true }, revision, () => {});
    }
    for (const { lease, seenAtMs } of this.cells.values()) {
      if (nowMs - seenAtMs >= timeoutsOf(lease.heartbeatMs).cellLostMs) this.listener.cellLost(lease.cell);
    }
  }

  private createQueues(): void {
    const wanted = [...this.settings.queues, { name: DEFAULT_QUEUE }];
    const missing = wanted.filter(
      ({ name }, index) => !this.queues.has(name) && wanted.findIndex((other) => other.name === name) === index,
    );
    let position = Math.max(-1, ...Array.from(this.queues.values(), (queue) => queue.position));
    for (const queue of missing) this.create({ kind: "queue", ...queue, position: ++position });
  }

  private create(queue: QueueRecord): void {
    this.scope.ledger.write(queue, 0, ({ status }) => {
      if (status === "unknown" || status === "refused") this.scope.clock.after(RETRY_MS, () => this.create(queue));
    });
  }
}
