import type { Address } from "../../protocol/addresses.ts";
import type { Envelope, Message } from "../../protocol/envelope.ts";
import type { SessionHeader } from "../../protocol/messages/session.ts";
import type { Scope } from "./scope.ts";

interface Unconfirmed {
  readonly number: number;
  readonly message: Message;
  readonly id: string | undefined;
  readonly sentAtMs: number;
}

/**
 * One end of a session, which delivers each message once and in order. It has no timers: a gap makes the receiver
 * ask again, and heartbeats uncover a loss at the tail.
 */
export class Channel {
  sentCount = 0;
  confirmedCount = 0;
  private receivedCount = 0;
  private readonly unconfirmed: Unconfirmed[] = [];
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
    this.unconfirmed.push({ number, message, id, sentAtMs: this.scope.clock.nowMs() });
    this.transmit(number, message, id);
  }

  sendUnnumbered(message: Message): void {
    this.transmit(0, message, undefined);
  }

  /** Takes note of what the peer has. */
  confirm({ received }: SessionHeader): void {
    if (received <= this.confirmedCount) return;
    this.unconfirmed.splice(0, received - this.confirmedCount);
    this.confirmedCount = received;
  }

  receive(envelope: Envelope, { number }: SessionHeader): void {
    if (envelope.message.type === "ResendRequest") {
      const [first] = this.unconfirmed;
      if (first) this.transmit(first.number, first.message, first.id);
    }
    if (number <= this.receivedCount) return;
    if (number > this.receivedCount + 1) {
      this.early ??= new Map();
      this.early.set(number, envelope);
    } else {
      for (let next: Envelope | undefined = envelope; next; next = this.early?.get(this.receivedCount + 1)) {
        this.early?.delete(this.receivedCount + 1);
        this.receivedCount++;
        this.deliver(next);
      }
    }
    if (this.early?.size && this.askedAfter !== this.receivedCount) {
      this.askedAfter = this.receivedCount;
      this.sendUnnumbered({ type: "ResendRequest" });
    }
  }

  resendOlderThan(ageMs: number): void {
    const latestMs = this.scope.clock.nowMs() - ageMs;
    for (const { number, message, id, sentAtMs } of this.unconfirmed) {
      if (sentAtMs <= latestMs) this.transmit(number, message, id);
    }
  }

  private transmit(number: number, message: Message, id: string | undefined): void {
    const session = { id: this.session, number, received: this.receivedCount };
    this.scope.bus.send({ from: this.scope.name, to: this.peer, id, session, message });
  }
}
