import type { Envelope, MessageOf } from "../../protocol/envelope.ts";
import { Channel } from "../common/channel.ts";
import type { Scope } from "../common/scope.ts";
import type { Timeouts } from "../common/timeouts.ts";

export interface Session {
  readonly name: string;
  readonly role: "node" | "global-master";
  readonly identity: string;
  readonly channel: Channel;
  lastHeardMs: number;
}

export interface SessionListener {
  /** Gives the function that takes the session's messages. It replaces any earlier session of that name. */
  opened(session: Session): (envelope: Envelope) => void;
  /** The member answers again, after a silence of `suspectMs` or more. */
  revived(session: Session): void;
}

interface Offer {
  readonly id: string;
  readonly request: MessageOf<"JoinRequest">;
  readonly atMs: number;
}

const OFFERS_PER_NAME = 8;

/**
 * The master's end of its sessions. One opens with the member's first message in it, so that a late or repeated
 * request to join cannot replace a live one.
 */
export class Sessions {
  private readonly byName = new Map<string, Session>();
  private readonly offers = new Map<string, Offer[]>();

  constructor(
    private readonly scope: Scope,
    private readonly timeouts: Timeouts,
    private readonly term: number,
    private readonly listener: SessionListener,
  ) {
    scope.every(timeouts.nodeLeaseMs, () => {
      const oldestMs = scope.clock.nowMs() - timeouts.nodeLeaseMs;
      for (const [name, offers] of this.offers)
        if (offers.every(({ atMs }) => atMs < oldestMs)) this.offers.delete(name);
    });
  }

  offer(name: string, request: MessageOf<"JoinRequest">): void {
    const { scope, term, timeouts } = this;
    const { nonce } = request;
    if (this.isTaken(name, request)) {
      scope.post(name, { type: "JoinRefusal", nonce, detail: `another machine has the name ${name}; use --name` });
      return;
    }
    const id = scope.random.uuid();
    const offer = { id, request, atMs: scope.clock.nowMs() };
    this.offers.set(name, [...(this.offers.get(name) ?? []), offer].slice(-OFFERS_PER_NAME));
    scope.post(name, { type: "JoinResponse", nonce, session: id, term, heartbeatMs: timeouts.heartbeatMs });
  }

  receive(envelope: Envelope): void {
    const { from, session: header, message } = envelope;
    if (!header) return;
    const known = this.byName.get(from);
    const session = known?.channel.session === header.id ? known : this.open(from, header.id);
    if (!session) {
      this.scope.post(from, { type: "SessionUnknown", session: header.id });
      return;
    }
    const { channel, lastHeardMs } = session;
    session.lastHeardMs = this.scope.clock.nowMs();
    channel.confirm(header);
    channel.receive(envelope, header);
    if (session.lastHeardMs - lastHeardMs >= this.timeouts.suspectMs) this.listener.revived(session);
    if (message.type === "Heartbeat") {
      channel.sendUnnumbered({ type: "HeartbeatResponse", beat: message.beat });
      channel.resendOlderThan(this.timeouts.replyMs);
    }
  }

  close(session: Session): void {
    if (this.byName.get(session.name) === session) this.byName.delete(session.name);
  }

  private isTaken(name: string, { identity }: MessageOf<"JoinRequest">): boolean {
    const known = this.byName.get(name);
    return known !== undefined && known.identity !== identity;
  }

  private open(name: string, id: string): Session | undefined {
    const offers = this.offers.get(name) ?? [];
    const position = offers.findIndex((offer) => offer.id === id);
    const request = offers[position]?.request;
    if (!request || this.isTaken(name, request)) return undefined;
    offers.splice(0, position + 1);
    const channel = new Channel(this.scope, name, id, (envelope) => deliver(envelope));
    const { role, identity } = request;
    const session = { name, role, identity, channel, lastHeardMs: this.scope.clock.nowMs() };
    this.byName.set(name, session);
    const deliver = this.listener.opened(session);
    return session;
  }
}
