import { STAND_INS_PER_CELL, type StandInRole } from "../../protocol/wire/messages/session.ts";
import type { CellParts } from "./parts.ts";
import type { CellNode } from "./roster.ts";
import type { Session } from "./sessions.ts";

/** After a takeover, those that stand in already have time to say so. */
const REVIEWS_PER_HEARTBEAT = 10;

/** A node that may stand in, for as long as one session lasts. */
interface Volunteer {
  readonly node: CellNode;
  readonly session: Session;
  /** Absent while it is idle. */
  roles: StandInRole[] | undefined;
  /** What it was last told. */
  nomination: { readonly rank: number | undefined } | undefined;
}

function isMaster({ roles }: Volunteer): boolean {
  return roles?.some((role) => role !== "broker") === true;
}

/** Lower for one that is harder to replace, so that roles stay where they are. */
function orderOf(volunteer: Volunteer): number {
  if (isMaster(volunteer)) return -1;
  return volunteer.nomination?.rank ?? STAND_INS_PER_CELL + (volunteer.roles ? 0 : 1);
}

/** Nominates the few nodes of a cell that stand by for vacant roles. */
export class StandIns {
  private readonly volunteers = new Map<CellNode, Volunteer>();
  private readonly reviewSoon: () => void;

  constructor(private readonly cell: CellParts) {
    this.reviewSoon = cell.scope.batched(() => this.review(), cell.timeouts.heartbeatMs / REVIEWS_PER_HEARTBEAT);
  }

  /** What a node that answers has said of itself. */
  rolesOf(node: CellNode): StandInRole[] | undefined {
    const volunteer = this.volunteers.get(node);
    return volunteer?.session === node.session && node.view.state !== "silent" ? volunteer?.roles : undefined;
  }

  update(session: Session, roles: StandInRole[] | undefined): void {
    const node = this.cell.roster.get(session.name);
    if (!node) return;
    const known = this.volunteers.get(node);
    if (known?.session === session) known.roles = roles;
    else this.volunteers.set(node, { node, session, roles, nomination: undefined });
    this.reviewSoon();
  }

  nodeChanged(node: CellNode): void {
    if (this.volunteers.has(node)) this.reviewSoon();
  }

  private review(): void {
    for (const { node, session } of this.volunteers.values())
      if (session !== node.session) this.volunteers.delete(node);
    const answering = [...this.volunteers.values()].filter(({ node }) => node.view.state !== "silent");
    // By the node's own word: one that this master bars may lead on, as a new master would forget the bar.
    const ready = answering.filter(({ node }) => node.reported.state === "ready");
    // Drained and sick nodes are the last resort: without a master, nobody could even undo a drain.
    const eligible = ready.length > 0 ? ready : answering;
    const nominees = eligible.toSorted((left, right) => orderOf(left) - orderOf(right)).slice(0, STAND_INS_PER_CELL);
    const hasSuccessor = nominees.some(({ roles }) => roles);
    for (const volunteer of answering) {
      const mayGo = hasSuccessor || !isMaster(volunteer);
      const rank = nominees.indexOf(volunteer);
      if (rank >= 0) this.tell(volunteer, rank);
      else if (mayGo && (volunteer.roles || volunteer.nomination)) this.tell(volunteer, undefined);
    }
  }

  private tell(volunteer: Volunteer, rank: number | undefined): void {
    if (volunteer.nomination && volunteer.nomination.rank === rank) return;
    volunteer.nomination = { rank };
    volunteer.session.channel.send({ type: "StandInNomination", rank });
  }
}
