import { hasCapability } from "../../protocol/compat/capabilities.ts";
import { findPolicyMismatch, type PolicyHolder } from "../../protocol/compat/policies.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { Scope } from "../common/scope.ts";
import type { Session, Sessions } from "./sessions.ts";

/** Far more than any message is under way. */
const MAX_CLOCK_SKEW_MS = 60_000;
const MAX_CELL_WARNINGS = 20;

/** What is amiss in a cell and stops no agent. The master sees every member, so it judges, and tells each its own. */
export class Warnings {
  private readonly told = new WeakMap<Session, readonly string[]>();
  private readonly clockSkewsMs = new WeakMap<Session, number>();
  /** Trouble with agents that have no session, by when it was last seen. */
  private readonly passing = new Map<string, number>();
  private globalMasters: Session[] = [];
  private readonly reviewAllSoon: () => void;

  constructor(
    private readonly scope: Scope,
    private readonly master: PolicyHolder,
    private readonly sessions: Pick<Sessions, "all">,
    private readonly lastingMs: number,
  ) {
    this.reviewAllSoon = scope.batched(() => {
      for (const session of sessions.all()) this.review(session);
    });
  }

  of(session: Session | undefined): readonly string[] {
    return (session && this.told.get(session)) ?? [];
  }

  /** Those that belong to no node in the cell's list. */
  ofCell(): string[] {
    this.forgetPast();
    const ofMasters = this.globalMasters.flatMap((session) =>
      this.of(session).map((text) => `${session.name} ${text}`),
    );
    return [...ofMasters, ...this.passing.keys()].slice(0, MAX_CELL_WARNINGS);
  }

  opened(session: Session): void {
    if (session.role === "node") this.review(session);
    else this.globalMasters = [...this.globalMasters, session];
    if (session.role !== "node" || this.of(session).length > 0) this.reviewAllSoon();
  }

  dismissed(globalMaster: Session): void {
    this.globalMasters = this.globalMasters.filter((other) => other !== globalMaster);
    this.reviewAllSoon();
  }

  compareClocks(session: Session, wallMs: number): void {
    const skewMs = wallMs - this.scope.clock.wallMs();
    const knownMs = this.clockSkewsMs.get(session) ?? 0;
    if (Math.abs(skewMs - knownMs) < MAX_CLOCK_SKEW_MS) return;
    this.clockSkewsMs.set(session, Math.abs(skewMs) < MAX_CLOCK_SKEW_MS ? 0 : skewMs);
    this.review(session);
  }

  /** For trouble that shows again and again for as long as it lasts. */
  note(text: string): void {
    this.forgetPast();
    if (!this.passing.has(text)) this.scope.log.warn(text);
    this.passing.set(text, this.scope.clock.nowMs());
  }

  private forgetPast(): void {
    const oldestMs = this.scope.clock.nowMs() - this.lastingMs;
    for (const [text, seenAtMs] of this.passing) if (seenAtMs < oldestMs) this.passing.delete(text);
  }

  private review(session: Session): void {
    const before = this.of(session);
    const warnings = [this.policyWarningOf(session), this.clockWarningOf(session)].filter((text) => text !== undefined);
    if (warnings.join() === before.join()) return;
    this.told.set(session, warnings);
    for (const text of warnings) if (!before.includes(text)) this.scope.log.warn(`${session.name} ${text}`);
    if (hasCapability(session.software, "warnings")) session.channel.send({ type: "WarningsUpdate", warnings });
  }

  private policyWarningOf(session: Session): string | undefined {
    const peers = session.role === "node" ? this.globalMasters : this.sessions.all();
    let mismatch = findPolicyMismatch(session, this.master);
    for (const peer of peers) mismatch ??= findPolicyMismatch(session, peer);
    return mismatch;
  }

  private clockWarningOf(session: Session): string | undefined {
    const skewMs = this.clockSkewsMs.get(session);
    if (!skewMs) return undefined;
    const skew = `${formatDuration(Math.abs(skewMs))} ${skewMs > 0 ? "ahead of" : "behind"}`;
    return `has a clock that is ${skew} that of ${this.master.name}; set both by NTP`;
  }
}
