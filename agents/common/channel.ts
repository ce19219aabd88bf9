import type { Address } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message } from "../../protocol/wire/envelope.ts";
import type { SessionHeader } from "../../protocol/wire/messages/session.ts";
import type { Scope } from "./scope.ts";

interface Unconfirmed {
  readonly number: number;
  readonly message: Message;
  readonly id: string | undefined;
  readonly sentAtMs: number;
  next: Unconfirmed | undefined;
}

/**
 * One end of a session, which delivers each message once and in order. It has no timers: a gap makes the receiver
 * ask again, and heartbeats uncover a loss at the tail.
 */
export class Channel {
  sentCount = 0;
  confirmedCount = 0;
  /** Why a message could not be read. Nothing after it is delivered, and only a new session can make up for it. */
  problem: string | undefined;
  private receivedCount = 0;
  /** The ends of the list of messages that the peer has not confirmed. */
  private oldest: Unconfirmed | undefined;
  private newest: Unconfirmed | undefined;
  private early: Map<number, Envelope> | undefined;
  private askedAfter = -1;

  constructor(
    private readonly scope: Scope,
    private readonly peer: Address,
    readonly session: string,
    private readonly deliver: (envelope: Envelope) => void,
  ) {}

  send(message: Message, id?: string): void {
    const number = ++this.sentCount;
    const unconfirmed: Unconfirmed = { number, message, id, sentAtMs: this.scope.clock.nowMs(), next: undefined };
    if (this.newest) this.newest.next = unconfirmed;
    else this.oldest = unconfirmed;
    this.newest = unconfirmed;
    this.transmit(number, message, id);
  }

  sendUnnumbered(message: Message): void {
    this.transmit(0, message, undefined);
  }

  /** Takes note of what the peer has. */
  confirm({ received }: SessionHeader): void {
    if (received <= this.confirmedCount) return;
    for (let { oldest } = this; oldest && oldest.number <= received; oldest = this.oldest) {
      this.oldest = oldest.next;
      // The garbage collector would otherwise keep each message for as long as the dead one before it.
      oldest.next = undefined;
    }
    if (!this.oldest) this.newest = undefined;
    this.confirmedCount = received;
  }

  receive(envelope: Envelope, { number }: SessionHeader): void {
    const { oldest } = this;
    if (oldest && number === 0 && envelope.message.type === "ResendRequest") {
      this.transmit(oldest.number, oldest.message, oldest.id);
    }
    if (number <= this.receivedCount || this.problem !== undefined) return;
    if (number > this.receivedCount + 1) {
      this.early ??= new Map();
      this.early.set(number, envelope);
    } else {
      for (let next: Envelope | undefined = envelope; next; next = this.early?.get(this.receivedCount + 1)) {
        const { message } = next;
        if (message.type === "Unreadable" && !message.isUnknownType) {
          this.problem = message.problem;
          return;
        }
        this.early?.delete(this.receivedCount + 1);
        this.receivedCount++;
        // A peer sends nothing that matters to an agent without the capability, so an unknown type is skipped.
        if (message.type !== "Unreadable") this.deliver(next);
      }
    }
    if (this.early?.size && this.askedAfter !== this.receivedCount) {
      this.askedAfter = this.receivedCount;
      this.sendUnnumbered({ type: "ResendRequest" });
    }
  }

  resendOlderThan(ageMs: number): void {
    for (let each = this.oldest; each && each.sentAtMs <= this.scope.clock.nowMs() - ageMs; each = each.next) {
      this.transmit(each.number, each.message, each.id);
    }
  }

  private transmit(number: number, message: Message, id: string | undefined): void {
    const session = { id: this.session, number, received: this.receivedCount };
    this.scope.bus.send({ from: this.scope.name, to: this.peer, id, session, message });
  }
}
