import type { GlobalLease } from "../../protocol/ledger/records.ts";
import type { HeldLease } from "../common/leadership.ts";
import type { Scope } from "../common/scope.ts";
import type { Directory } from "./directory.ts";
import type { OwnedQueue } from "./queue/owned-queue.ts";

interface OwnershipListener {
  /** Starts to take the queue over. It is let go by closing `scope`. */
  open(scope: Scope, name: string): OwnedQueue;
  dropped(): void;
}

/**
 * Queues are dealt to the live global masters in turn. A master lists a queue in its lease, and takes it once that
 * listing has come back through the ledger with no other beside it. It lets go before it strikes a queue off.
 */
export class Ownership {
  private readonly owned = new Map<string, OwnedQueue>();
  private listed: readonly string[] = [];

  constructor(
    private readonly scope: Scope,
    private readonly directory: Directory,
    private readonly heldLease: HeldLease<GlobalLease>,
    private readonly listener: OwnershipListener,
  ) {}

  get isSettled(): boolean {
    const { directory, owned } = this;
    return directory.queues.size > 0 && !directory.problem && this.listed.every((name) => owned.get(name)?.isServing);
  }

  reconcile(): void {
    const { liveMasters, queues, problem } = this.directory;
    const own = liveMasters.find(({ incarnation }) => incarnation === this.heldLease.claimed.incarnation);
    if (!own) return;
    const dealt = [...queues.values()]
      .filter(({ position }) => !problem && liveMasters[position % liveMasters.length] === own)
      .map(({ name }) => name);
    for (const name of this.owned.keys()) if (!dealt.includes(name)) this.drop(name);
    if (dealt.length !== this.listed.length || dealt.some((name) => !this.listed.includes(name))) {
      this.listed = dealt;
      this.heldLease.amend({ queues: dealt });
    }
    for (const name of dealt) {
      const listers = liveMasters.filter((lease) => lease.queues.includes(name));
      if (this.owned.has(name) || listers.length !== 1 || listers[0] !== own) continue;
      this.owned.set(name, this.listener.open(this.scope.inner(), name));
    }
  }

  /** Someone else has written to the queue's journal, so what this master knows of it is out of date. */
  reload(name: string): void {
    this.drop(name);
    // Not at once: if the other has the better right, the ledger will soon say so.
    this.scope.clock.after(Math.min(1_000, this.heldLease.claimed.heartbeatMs), () => this.reconcile());
  }

  private drop(name: string): void {
    this.owned.get(name)?.scope.close();
    this.owned.delete(name);
    this.listener.dropped();
  }
}
