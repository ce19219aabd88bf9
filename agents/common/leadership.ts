import type { Actor } from "xstate";
import type { Software } from "../../protocol/compat/release.ts";
import type { CellLease, GlobalLease, LedgerKey } from "../../protocol/ledger/records.ts";
import type { Cancel, LedgerEntry, WriteResult } from "../ports.ts";
import { type AgentConfig, softwareOf } from "../roles.ts";
import { type Candidacy, masterMachine } from "./master-machine.ts";
import type { Scope } from "./scope.ts";
import { actorIn, stateName } from "./statechart.ts";
import type { Incarnation } from "./supervisor.ts";
import { type Timeouts, timeoutsOf } from "./timeouts.ts";

type Lease = CellLease | GlobalLease;
type LeaseTerms = Pick<Lease, "holder" | "incarnation" | "heartbeatMs" | "vacant" | "standIn" | keyof Software>;

/** What a leader may ask of its lease. */
export interface HeldLease<L extends Lease> {
  /** The lease as it was claimed, and the one that it replaced. */
  readonly claimed: L;
  readonly previous: L | undefined;
  /** When this master last saw `previous` renewed, or first read it. */
  readonly previousSeenAtMs: number;
  /** Steps down if the lease has run out, as after a pause. */
  isValid(): boolean;
  /** Changes the lease's record, and renews it at once. */
  amend(change: Partial<L>): void;
  heardEnough(): void;
}

export interface LeaderRole<L extends Lease> {
  readonly key: LedgerKey;
  leaseAfter(previous: L | undefined, terms: LeaseTerms): L;
  /** `scope` closes when the master steps down. */
  lead(scope: Scope, heldLease: HeldLease<L>): { judge(): void; isReady(): boolean };
}

const CLAIM_RETRY_MS = 250;

function recalledRevisionOf(lease: Lease): number | undefined {
  return lease.kind === "cell-lease" && !lease.vacant ? lease.recalledRevision : undefined;
}

function isRecalled(lease: Lease): boolean {
  return recalledRevisionOf(lease) !== undefined;
}

/** Competes for a lease in the ledger, and renews it while it leads. */
export class Leadership<L extends Lease> implements Candidacy, Incarnation {
  private readonly actor: Actor<typeof masterMachine>;
  private readonly timeouts: Timeouts;
  private readonly incarnation: string;
  private revision = 0;
  private seen: L | undefined;
  private seenAtMs = 0;
  /** Never for a stand-in, whose name may be that of a machine which the cell keeps out. */
  private mayInherit: boolean;
  private replaced: Pick<HeldLease<L>, "previous" | "previousSeenAtMs"> | undefined;
  private held: L | undefined;
  private heldUntilMs = 0;
  private leading: { scope: Scope; leader: ReturnType<LeaderRole<L>["lead"]> } | undefined;
  private timer: Cancel | undefined;
  private isRenewing = false;

  constructor(
    private readonly scope: Scope,
    private readonly config: AgentConfig,
    private readonly role: LeaderRole<L>,
  ) {
    this.timeouts = timeoutsOf(config.settings.timing.heartbeatMs);
    this.incarnation = scope.random.uuid();
    this.mayInherit = !config.standIn;
    this.actor = actorIn(scope, masterMachine, this).start();
    scope.ledger.watch(role.key, {
      entry: (entry) => this.see(entry),
      unreadable: ({ key, revision, problem }) => {
        scope.log.error(`cannot read the lease ${key.join(".")}, and waits until it can: ${problem}`);
        this.revision = Math.max(this.revision, revision);
        this.actor.send({ type: "unreadable" });
      },
      caughtUp: () => this.actor.send({ type: "read" }),
    });
  }

  state(): string {
    return stateName(this.actor.getSnapshot().value);
  }

  isReady(): boolean {
    return this.leading ? this.leading.leader.isReady() : this.state() === "standingBy";
  }

  refresh(): void {}

  leave(): void {
    this.actor.send({ type: "leave" });
    this.vacateIfDue();
  }

  standBy(): void {
    const { seen } = this;
    const waitMs = seen && this.mayResume(seen) ? 0 : this.msUntilFree(seen);
    if (waitMs > 0) this.mayInherit = false;
    this.schedule(waitMs, () => this.actor.send({ type: "vacant" }));
    this.vacateIfDue();
    if (seen && !this.config.standIn) this.recall(seen);
  }

  claim(): void {
    const { incarnation, timeouts, scope } = this;
    const { heartbeatMs } = timeouts;
    const terms = { holder: scope.name, incarnation, heartbeatMs, vacant: false, ...softwareOf(this.config) };
    this.replaced = { previous: this.seen, previousSeenAtMs: this.seenAtMs };
    const lease = this.role.leaseAfter(this.seen, this.config.standIn ? { ...terms, standIn: scope.name } : terms);
    this.write(scope, lease, (isWritten) => {
      if (isWritten) {
        this.held = lease;
        this.mayInherit = false;
        this.actor.send({ type: "won" });
      } else {
        this.schedule(CLAIM_RETRY_MS, () => this.actor.send({ type: "lost" }));
      }
    });
  }

  lead(): void {
    if (!this.held || !this.replaced) return;
    const scope = this.scope.inner();
    this.scope.log.info("leading");
    const leader = this.role.lead(scope, {
      claimed: this.held,
      ...this.replaced,
      isValid: () => this.isValid(),
      amend: (change) => {
        this.held &&= { ...this.held, ...change };
        this.renew();
      },
      heardEnough: () => this.actor.send({ type: "heardEnough" }),
    });
    this.leading = { scope, leader };
    this.isRenewing = false;
    scope.every(this.timeouts.heartbeatMs, () => this.renew());
    this.config.standIn?.leadingChanged(true);
    scope.own(() => this.config.standIn?.leadingChanged(false));
  }

  judge(): void {
    this.leading?.leader.judge();
  }

  stepDown(): void {
    this.scope.log.info("no longer leading");
    this.leading?.scope.close();
    this.leading = undefined;
  }

  private isOurs(lease: L): boolean {
    return lease.incarnation === this.incarnation && !lease.vacant;
  }

  /** A master that restarts under its own name takes its old lease at once. */
  private mayResume(lease: L): boolean {
    return this.isOurs(lease) ? !isRecalled(lease) : this.mayInherit && lease.holder === this.scope.name;
  }

  private msUntilFree(lease: L | undefined): number {
    const delayMs = this.config.standIn?.claimDelayMs() ?? 0;
    if (!lease) return delayMs;
    const takeoverMs = lease.vacant ? 0 : timeoutsOf(lease.heartbeatMs).takeoverMs;
    return Math.max(0, this.seenAtMs + takeoverMs + delayMs - this.scope.clock.nowMs());
  }

  /** Asks a stand-in for its lease. If this write fails, the stand-in's next renewal brings another try. */
  private recall(lease: Lease): void {
    if (lease.kind !== "cell-lease" || !lease.standIn || lease.vacant || isRecalled(lease)) return;
    this.scope.ledger.write({ ...lease, recalledRevision: this.revision }, this.revision, () => {});
  }

  /** Called again at each change of the lease, as a claim or a renewal may have been under way. */
  private vacateIfDue(): void {
    const { seen } = this;
    if (!seen || !this.isOurs(seen) || !(isRecalled(seen) || this.actor.getSnapshot().matches("left"))) return;
    this.scope.ledger.write({ ...seen, vacant: true }, this.revision, (result) => {
      if (result.status === "conflict" && result.current) this.see(result.current);
      else if (result.status === "unknown") this.scope.clock.after(CLAIM_RETRY_MS, () => this.vacateIfDue());
    });
  }

  private isValid(): boolean {
    if (this.scope.clock.nowMs() < this.heldUntilMs) return true;
    this.actor.send({ type: "lost" });
    return false;
  }

  private renew(): void {
    const { held, leading } = this;
    if (!held || !leading || !this.isValid() || this.isRenewing) return;
    this.isRenewing = true;
    this.write(leading.scope, held, (isWritten) => {
      this.isRenewing = false;
      if (!isWritten) leading.scope.clock.after(CLAIM_RETRY_MS, () => this.renew());
      else if (this.held !== held) this.renew();
    });
  }

  private write(scope: Scope, lease: L, done: (isWritten: boolean) => void): void {
    const sentAtMs = scope.clock.nowMs();
    scope.ledger.write(lease, this.revision, (result: WriteResult) => {
      if (result.status === "written") {
        this.heldUntilMs = sentAtMs + this.timeouts.masterLeaseMs;
        this.see({ revision: result.revision, record: lease });
      } else if (result.status === "conflict" && result.current) {
        this.see(result.current);
      } else if (result.status === "conflict") {
        // The lease was erased, or cannot be read. If it is there, the next claim fails too.
        [this.revision, this.seen] = [0, undefined];
        this.actor.send({ type: "lost" });
      }
      scope.run(() => done(result.status === "written"));
    });
  }

  private see({ revision, record }: LedgerEntry): void {
    if (revision <= this.revision) return;
    // A recall is no sign of the holder's life, unless a renewal before it went unseen.
    if (!this.seen || recalledRevisionOf(record as L) !== this.revision) this.seenAtMs = this.scope.clock.nowMs();
    this.revision = revision;
    this.seen = record as L;
    if (this.leading) {
      if (!this.isOurs(this.seen)) this.actor.send({ type: "lost" });
      else if (isRecalled(this.seen)) this.actor.send({ type: "recalled" });
    } else if (this.actor.getSnapshot().matches("standingBy")) {
      this.standBy();
    } else if (this.actor.getSnapshot().matches("left")) {
      this.vacateIfDue();
    } else {
      this.actor.send({ type: "readable" });
    }
  }

  private schedule(delayMs: number, action: () => void): void {
    this.timer?.();
    this.timer = this.scope.clock.after(delayMs, action);
  }
}
