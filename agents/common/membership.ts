import { sharedPolicyOf } from "../../protocol/compat/policies.ts";
import { releaseOf } from "../../protocol/compat/release.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../protocol/wire/envelope.ts";
import type { SessionHeader } from "../../protocol/wire/messages/session.ts";
import type { Alarm, Sleeper } from "../ports.ts";
import { type AgentConfig, softwareOf } from "../roles.ts";
import { Channel } from "./channel.ts";
import type { Scope } from "./scope.ts";
import { type SessionEffects, sessionMachine } from "./session-machine.ts";
import { Interpreter } from "./statechart.ts";
import { type Timeouts, timeoutsOf } from "./timeouts.ts";

export interface Member {
  readonly role: "node" | "global-master";
  readonly identity: string;
  /** A session has begun. What is sent from here is the member's whole state, and no lease counts until it arrives. */
  joined(): void;
  lost(): void;
  received(envelope: Envelope): void;
  renewed?(remainingMs: number): void;
  /** Just before each heartbeat. */
  beat?(): void;
}

const FIRST_RETRY_MS = 200;

/** Keeps a session with whichever local master leads a cell, and the lease that comes with it. */
export class Membership implements SessionEffects, Sleeper {
  /** The master's, once one has answered. */
  timeouts: Timeouts;
  private readonly machine: Interpreter<typeof sessionMachine> = new Interpreter(sessionMachine, this);
  private channel: Channel | undefined;
  private term = 0;
  /** Of the latest request to join. */
  private nonce = "";
  private readonly alarm: Alarm;
  private retryMs = FIRST_RETRY_MS;
  /** How many messages its whole state took. */
  private greetingCount = 0;
  private beatCount = 0;
  /** When the newest heartbeat, or the request to join, was sent. */
  private askedAtMs = 0;
  /** When the newest one that the master answered was sent. */
  private answeredAtMs = Number.NEGATIVE_INFINITY;
  private joinedAtMs = 0;

  constructor(
    private readonly scope: Scope,
    private readonly cell: string,
    private readonly config: AgentConfig,
    private readonly member: Member,
  ) {
    this.timeouts = timeoutsOf(config.settings.timing.heartbeatMs);
    this.alarm = scope.alarm(this);
  }

  get state(): "joining" | "refused" | "connected" | "cutOff" {
    const { state } = this.machine;
    return state === "idle" ? "joining" : state === "backingOff" ? "cutOff" : state;
  }

  get isJoined(): boolean {
    return this.machine.state === "connected";
  }

  /** Another member has this name. */
  get isRefused(): boolean {
    return this.machine.state === "refused";
  }

  get hasLease(): boolean {
    return this.scope.clock.nowMs() < this.answeredAtMs + this.leaseMs;
  }

  private get leaseMs(): number {
    return this.member.role === "node" ? this.timeouts.nodeLeaseMs : this.timeouts.masterLeaseMs;
  }

  join(): void {
    this.config.sessionObserver?.cutOff();
    this.machine.send({ type: "start" });
  }

  /** Heartbeats are too many to pass through the machine. */
  wake(): void {
    if (!this.isJoined) this.machine.send({ type: "retry" });
    else if (!this.expireIfDue()) {
      this.member.beat?.();
      this.beat(this.timeouts.heartbeatMs);
    }
  }

  /** Dropped without a session: the next one starts from the whole state. */
  send(message: Message, id?: string): void {
    this.channel?.send(message, id);
  }

  /** A master has taken the lead. */
  announce(term: number): void {
    if (!this.isJoined || term > this.term) this.machine.send({ type: "announced" });
  }

  /** Whether the message was meant for this membership. */
  receive(envelope: Envelope): boolean {
    const { message, session } = envelope;
    const { channel } = this;
    if (session) {
      if (session.id !== channel?.session) return false;
      if (!this.expireIfDue()) this.receiveInSession(channel, envelope, session);
    } else if (message.type === "JoinResponse" && message.nonce === this.nonce) {
      // A new ledger may bring a lower term, so an old one is refused only while its successor's lease lasts.
      if (message.term >= this.term || !this.hasLease) this.machine.send({ type: "offered", offer: message });
    } else if (message.type === "JoinRefusal" && message.nonce === this.nonce) {
      this.machine.send({ type: "refused", detail: message.detail });
      this.config.sessionObserver?.refused();
    } else if (message.type === "SessionUnknown" && message.session === channel?.session) {
      this.machine.send({ type: "expired" });
    } else {
      return false;
    }
    return true;
  }

  requestJoin(retryMs = FIRST_RETRY_MS): void {
    const { role, identity } = this.member;
    this.nonce = this.scope.random.uuid();
    this.askedAtMs = this.scope.clock.nowMs();
    const about = { ...softwareOf(this.config), policy: sharedPolicyOf(this.config.settings.policy) };
    this.scope.post(groups.master(this.cell), { type: "JoinRequest", role, identity, nonce: this.nonce, ...about });
    this.retryMs = retryMs;
    this.alarm.set(retryMs);
  }

  requestAgain(): void {
    this.requestJoin(Math.min(2 * this.retryMs, this.timeouts.heartbeatMs));
  }

  warnRefused(detail: string): void {
    this.scope.log.warn(`cannot join cell ${this.cell}: ${detail}`);
  }

  open(offer: MessageOf<"JoinResponse">): void {
    const { session, term, heartbeatMs } = offer;
    const channel = new Channel(this.scope, groups.master(this.cell), session, (envelope) => {
      if (this.channel !== channel) return;
      const { message } = envelope;
      if (message.type === "StandInNomination") this.config.sessionObserver?.nominated(message.rank);
      else if (message.type !== "WarningsUpdate") this.member.received(envelope);
      else for (const text of message.warnings) this.scope.log.warn(`this agent ${text}`);
    });
    if (releaseOf(offer) !== releaseOf(softwareOf(this.config))) {
      this.scope.log.info(`the master of cell ${this.cell} runs release ${releaseOf(offer)}`);
    }
    this.channel = channel;
    this.term = term;
    this.joinedAtMs = this.askedAtMs;
    if (heartbeatMs !== this.timeouts.heartbeatMs) {
      this.timeouts = timeoutsOf(heartbeatMs);
      this.answeredAtMs = Number.NEGATIVE_INFINITY;
    }
    this.member.joined();
    this.greetingCount = channel.sentCount;
    this.config.sessionObserver?.opened(offer, (message) => channel.send(message));
    // A random phase keeps members that started together from beating together.
    this.beat(heartbeatMs * (0.5 + this.scope.random.next() / 2));
  }

  close(): void {
    this.channel = undefined;
    this.member.lost();
    this.config.sessionObserver?.cutOff();
  }

  backOff(): void {
    this.alarm.set(Math.max(0, this.joinedAtMs + this.timeouts.heartbeatMs - this.scope.clock.nowMs()));
  }

  private receiveInSession(channel: Channel, envelope: Envelope, header: SessionHeader): void {
    const { message } = envelope;
    channel.confirm(header);
    const isAnswer = message.type === "HeartbeatResponse" && message.beat === this.beatCount;
    if (channel.confirmedCount >= this.greetingCount) this.renewFrom(isAnswer ? this.askedAtMs : this.joinedAtMs);
    if (isAnswer) channel.resendOlderThan(this.scope.clock.nowMs() - this.askedAtMs);
    channel.receive(envelope, header);
    const { problem } = channel;
    if (problem === undefined) return;
    this.scope.log.warn(`cannot read a message from the master of cell ${this.cell}, and joins again: ${problem}`);
    this.machine.send({ type: "unreadable" });
  }

  private beat(nextInMs: number): void {
    this.askedAtMs = this.scope.clock.nowMs();
    this.channel?.sendUnnumbered({ type: "Heartbeat", beat: ++this.beatCount, wallMs: this.scope.clock.wallMs() });
    this.alarm.set(nextInMs);
  }

  private renewFrom(sentAtMs: number): void {
    if (sentAtMs <= this.answeredAtMs) return;
    this.answeredAtMs = sentAtMs;
    this.member.renewed?.(sentAtMs + this.leaseMs - this.scope.clock.nowMs());
  }

  /** Ends a session that the master may have given up, before any late message of it is obeyed. */
  private expireIfDue(): boolean {
    if (this.scope.clock.nowMs() < Math.max(this.answeredAtMs, this.joinedAtMs) + this.leaseMs) return false;
    this.machine.send({ type: "expired" });
    return true;
  }
}
