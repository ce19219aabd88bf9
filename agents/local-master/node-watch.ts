import { releaseOf } from "../../protocol/compat/release.ts";
import { type StayReport, stayKey } from "../../protocol/stay.ts";
import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import type { CellParts } from "./parts.ts";
import type { Placements } from "./placements.ts";
import type { CellNode } from "./roster.ts";
import type { Session, Sessions } from "./sessions.ts";

type StayQuery = MessageOf<"StayQuery">;

/** At most this share of the nodes is given up in one heartbeat, in case the silence is the master's own. */
const LOST_SHARE_PER_HEARTBEAT = 0.1;
const MIN_LOST_PER_SWEEP = 2;
const FORGET_LOST_NODE_MS = 24 * 3_600_000;

/** Follows each node's session and stays, and passes on what becomes of each stay to the owner of its queue. */
export class NodeWatch {
  private isJudging = false;
  private readonly startedAtMs: number;
  private overdueNode: string | undefined;
  /** Stays that a node had, or was sent, before its present session. Its full list shows which it lacks. */
  private readonly unconfirmed = new Map<CellNode, StayReport[]>();
  /** By the node that must answer. Under `undefined`: stays whose node no global master ever learnt. */
  private readonly queries = new Map<string | undefined, Map<string, StayQuery>>();

  constructor(
    private readonly cell: CellParts,
    private readonly placements: Placements,
    private readonly sessions: Sessions,
  ) {
    this.startedAtMs = cell.scope.clock.nowMs();
    cell.scope.every(cell.timeouts.heartbeatMs / 2, () => this.sweep());
  }

  /** Every lease that an earlier master gave has run out, so a node that has not joined is lost. */
  judge(): void {
    this.isJudging = true;
    this.answerForUnjoined();
  }

  /** The last master died with this node, which has been silent for as long as a lost one but may still have a lease. */
  judgeEarly(name: string): void {
    this.overdueNode = name;
    this.answerForUnjoined();
  }

  opened(session: Session): (envelope: Envelope) => void {
    let node = this.cell.roster.get(session.name);
    if (node) this.begin(node, session);
    return ({ message }) => {
      if (message.type === "NodeUpdate") {
        node ??= this.begin(this.cell.roster.add(message.node), session);
        this.update(node, message);
      } else if (
        message.type === "TaskMigrationProcessConfirmationResponse" ||
        message.type === "TaskMigrationProcessErrorResponse"
      ) {
        if (node) this.placements.answered(node, message);
      }
    };
  }

  setSuspect(node: CellNode, isSuspect: boolean): void {
    this.cell.roster.change(node, () => {
      node.isSuspect = isSuspect;
    });
  }

  /** It has no session, and no lease from this master or an earlier one. */
  isLost(name: string): boolean {
    return this.isJudging && !this.cell.roster.get(name)?.session;
  }

  /** It was lost before this master led, so the cell does not list it. It is forgotten as one lost later would be. */
  isMissing(name: string): boolean {
    const isRecent = this.cell.scope.clock.nowMs() - this.startedAtMs < FORGET_LOST_NODE_MS;
    return this.isJudging && isRecent && !this.cell.roster.get(name);
  }

  /** The cell lists the node, or a task waits for it. */
  knows(name: string): boolean {
    return this.cell.roster.get(name) !== undefined || this.queries.has(name);
  }

  /** For a lost node that will never return: whatever it had is gone. */
  remove(name: string): void {
    for (const { stay, queue } of this.queries.get(name)?.values() ?? []) {
      this.pass({ stay, queue, node: name, phase: "absent" });
    }
    this.queries.delete(name);
    const node = this.cell.roster.get(name);
    if (!node) return;
    this.cell.scope.log.info({ node: name }, "removed a node");
    this.reportUnconfirmed(node, "absent");
    this.forget(node);
  }

  /** Finds out what became of a stay. One that the cell knows has been reported, or will be. */
  query(query: StayQuery): void {
    const node = query.node === undefined ? undefined : this.cell.roster.get(query.node);
    const key = stayKey(query.stay);
    if (this.placements.has(query.stay) || node?.stays.has(query.stay)) return;
    if (query.node === undefined && this.isUnconfirmed(key)) return;
    this.queries.set(query.node, (this.queries.get(query.node) ?? new Map()).set(key, query));
    if (node?.isSynced) node.session?.channel.send(query);
    else if (!node?.session) this.answerSilent(query.node, [query]);
  }

  private isUnconfirmed(key: string): boolean {
    return [...this.unconfirmed].some(
      ([node, reports]) => node.session && reports.some(({ stay }) => stayKey(stay) === key),
    );
  }

  private begin(node: CellNode, session: Session): CellNode {
    this.markUnconfirmed(node);
    this.cell.roster.change(node, () => {
      node.session = session;
      node.release = releaseOf(session.software);
      node.isSynced = false;
      node.isSuspect = false;
    });
    if (node.isBarred || node.hold) node.tellRestriction();
    return node;
  }

  private markUnconfirmed(node: CellNode): void {
    const reports = [...this.cell.tenants.evict(node), ...this.placements.abandon(node)];
    if (reports.length > 0) this.unconfirmed.set(node, [...(this.unconfirmed.get(node) ?? []), ...reports]);
  }

  private update(node: CellNode, { node: reported, stays, complete }: MessageOf<"NodeUpdate">): void {
    const isNowSynced = complete && !node.isSynced;
    this.cell.roster.change(node, () => {
      node.reported = reported;
      node.isSynced = complete;
    });
    const queries = this.queries.size > 0 ? this.queries.get(node.name) : undefined;
    for (const { report, tenancy } of stays) {
      if (report.phase !== "absent") this.cell.tenants.note(node, report, tenancy);
      queries?.delete(stayKey(report.stay));
      this.pass(report);
    }
    if (queries?.size === 0) this.queries.delete(node.name);
    if (!isNowSynced) return;
    this.reportUnconfirmed(node, "absent");
    this.unconfirmed.delete(node);
    for (const query of queries?.values() ?? []) node.session?.channel.send(query);
  }

  private reportUnconfirmed(node: CellNode, phase: "absent" | "silent"): void {
    for (const report of this.unconfirmed.get(node) ?? []) {
      if (!node.stays.has(report.stay)) this.pass({ ...report, phase });
    }
  }

  private answerForUnjoined(): void {
    for (const name of this.queries.keys()) {
      if (name === undefined || !this.cell.roster.get(name)?.session) this.answerSilent(name);
    }
  }

  /** A question to a named node is kept, as a task may wait for the node's return and its true answer. */
  private answerSilent(
    name: string | undefined,
    queries: Iterable<StayQuery> = this.queries.get(name)?.values() ?? [],
  ): void {
    const isOverdue = this.overdueNode !== undefined && (name === undefined || name === this.overdueNode);
    for (const { stay, queue, mayOverlap } of queries) {
      if (this.isJudging || (isOverdue && mayOverlap))
        this.pass({ stay, queue, node: name ?? this.cell.scope.name, phase: "silent" });
    }
    if (name === undefined && this.isJudging) this.queries.delete(name);
  }

  private pass(report: StayReport): void {
    this.cell.federation.ownerOf(report.queue)?.report(report);
  }

  private sweep(): void {
    const { scope, roster, timeouts } = this.cell;
    const nowMs = scope.clock.nowMs();
    let allowance = Math.max(MIN_LOST_PER_SWEEP, (roster.size * LOST_SHARE_PER_HEARTBEAT) / 2);
    for (const node of roster.all()) {
      if (!node.session) {
        if (nowMs - node.lostAtMs >= FORGET_LOST_NODE_MS && node.stays.size === 0) this.forget(node);
        continue;
      }
      const silenceMs = nowMs - node.session.lastHeardMs;
      if (silenceMs >= timeouts.suspectMs && !node.isSuspect) this.setSuspect(node, true);
      if (silenceMs >= timeouts.nodeLostMs && this.isJudging && allowance-- >= 1) this.lose(node, node.session);
    }
  }

  private forget(node: CellNode): void {
    this.unconfirmed.delete(node);
    this.cell.roster.forget(node);
  }

  private lose(node: CellNode, session: Session): void {
    this.cell.scope.log.warn({ node: node.name }, "a node is lost");
    this.sessions.close(session);
    this.markUnconfirmed(node);
    this.cell.roster.change(node, () => {
      node.session = undefined;
      node.isSynced = false;
      node.lostAtMs = this.cell.scope.clock.nowMs();
    });
    this.reportUnconfirmed(node, "silent");
    this.answerSilent(node.name);
  }
}
