import type { SharedPolicy } from "../../protocol/compat/policies.ts";
import type { Software } from "../../protocol/compat/release.ts";
import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import { Channel } from "../common/channel.ts";
import type { Scope } from "../common/scope.ts";
import type { Timeouts } from "../common/timeouts.ts";

export interface Session {
  readonly name: string;
  readonly role: "node" | "global-master";
  readonly identity: string;
  readonly software: Software;
  readonly policy: SharedPolicy | undefined;
  readonly channel: Channel;
  readonly openedAtMs: number;
  lastHeardMs: number;
}

export interface SessionListener {
  /** Gives the function that takes the session's messages. It replaces any earlier session of that name. */
  opened(session: Session): (envelope: Envelope) => void;
  /** The member answers again, after a silence of `suspectMs` or more. */
  revived(session: Session): void;
  clockRead(session: Session, wallMs: number): void;
  /** Whether the name belongs to another machine, even if that has no session. */
  isTaken(name: string, identity: string): boolean;
  troubled(text: string): void;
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
    private readonly greeting: Software & { readonly term: number },
    private readonly listener: SessionListener,
  ) {
    scope.every(timeouts.nodeLeaseMs, () => {
      const oldestMs = scope.clock.nowMs() - timeouts.nodeLeaseMs;
      for (const [name, offers] of this.offers)
        if (offers.every(({ atMs }) => atMs < oldestMs)) this.offers.delete(name);
    });
  }

  all(): Iterable<Session> {
    return this.byName.values();
  }

  offer(name: string, request: MessageOf<"JoinRequest">): void {
    const { scope, greeting, timeouts } = this;
    const { nonce } = request;
    if (this.isTaken(name, request)) {
      const advice = `use --name, or if the other is gone for good, "haggle nodes remove ${name}"`;
      scope.post(name, { type: "JoinRefusal", nonce, detail: `another machine has the name ${name}; ${advice}` });
      this.listener.troubled(`a second machine with the name ${name} is kept out; ${advice}`);
      return;
    }
    const id = scope.random.uuid();
    const offer = { id, request, atMs: scope.clock.nowMs() };
    this.offers.set(name, [...(this.offers.get(name) ?? []), offer].slice(-OFFERS_PER_NAME));
    scope.post(name, { type: "JoinResponse", nonce, session: id, ...greeting, heartbeatMs: timeouts.heartbeatMs });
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
    if (channel.problem !== undefined) {
      this.startOver(session, channel.problem);
      return;
    }
    if (session.lastHeardMs - lastHeardMs >= this.timeouts.suspectMs) this.listener.revived(session);
    if (message.type === "Heartbeat") {
      channel.sendUnnumbered({ type: "HeartbeatResponse", beat: message.beat });
      channel.resendOlderThan(this.timeouts.replyMs);
      if (message.wallMs !== undefined) this.listener.clockRead(session, message.wallMs);
    }
  }

  close(session: Session): void {
    if (this.byName.get(session.name) === session) this.byName.delete(session.name);
  }

  /** Sessions last half a heartbeat at least, as the same message may come again in the next. */
  private startOver({ name, channel, openedAtMs }: Session, problem: string): void {
    this.listener.troubled(`cannot read a message from ${name}, which must join again: ${problem}`);
    if (this.scope.clock.nowMs() - openedAtMs < this.timeouts.heartbeatMs / 2) return;
    this.scope.post(name, { type: "SessionUnknown", session: channel.session });
  }

  private isTaken(name: string, { role, identity }: MessageOf<"JoinRequest">): boolean {
    const known = this.byName.get(name);
    return known ? known.identity !== identity : role === "node" && this.listener.isTaken(name, identity);
  }

  private open(name: string, id: string): Session | undefined {
    const offers = this.offers.get(name) ?? [];
    const position = offers.findIndex((offer) => offer.id === id);
    const request = offers[position]?.request;
    if (!request || this.isTaken(name, request)) return undefined;
    offers.splice(0, position + 1);
    const channel = new Channel(this.scope, name, id, (envelope) => deliver(envelope));
    const { role, identity, release, capabilities, policy } = request;
    const openedAtMs = this.scope.clock.nowMs();
    const software = { release, capabilities };
    const session = { name, role, identity, software, policy, channel, openedAtMs, lastHeardMs: openedAtMs };
    this.byName.set(name, session);
    const deliver = this.listener.opened(session);
    return session;
  }
}
