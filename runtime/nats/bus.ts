import type { Bus, Cancel } from "../../agents/ports.ts";
import { type Address, reachesOneListener } from "../../protocol/wire/addresses.ts";
import { decodeFrame, encodeFrame, encodeInPieces } from "../../protocol/wire/codec.ts";
import { audienceOf, type Envelope } from "../../protocol/wire/envelope.ts";
import { audienceIn, subjects } from "../../protocol/wire/subjects.ts";
import { atEndOfTurn } from "../turns.ts";
import type { Link } from "./link.ts";

/** Sends what one turn of the event loop produced as one frame per subject. */
export class NatsBus implements Bus {
  readonly counts = { sent: 0, received: 0, dropped: 0 };
  private outbox = new Map<string, Envelope[]>();

  constructor(private readonly link: Link) {}

  send(envelope: Envelope): void {
    if (this.outbox.size === 0) atEndOfTurn(() => this.flush());
    const subject = subjects.message(audienceOf(envelope.message.type), envelope.to);
    const waiting = this.outbox.get(subject);
    if (waiting) waiting.push(envelope);
    else this.outbox.set(subject, [envelope]);
    this.counts.sent++;
  }

  listen(address: Address, receive: (envelope: Envelope) => void): Cancel {
    let isListening = true;
    const unsubscribe = this.link.subscribe(
      subjects.messagesTo(address),
      ({ subject, data }) => {
        for (const envelope of this.accept(subject, address, data)) if (isListening) receive(envelope);
      },
      reachesOneListener(address) ? "any" : undefined,
    );
    return () => {
      isListening = false;
      unsubscribe();
    };
  }

  flush(): void {
    const { outbox, link } = this;
    this.outbox = new Map();
    for (const [subject, envelopes] of outbox) {
      for (const frame of encodeInPieces(envelopes, encodeFrame)) {
        if (frame.length <= link.largestMessageBytes) link.publish(subject, frame);
        else this.drop(subject, `its ${frame.length} bytes are more than the server's max_payload`);
      }
    }
  }

  private accept(subject: string, address: Address, bytes: Uint8Array): Envelope[] {
    const { envelopes, problems } = decodeFrame(bytes);
    for (const problem of problems) this.drop(subject, problem);
    // The server checks only the subject against the sender's permissions, so the content must agree with it.
    const audience = audienceIn(subject);
    return envelopes.filter(({ to, message }) => {
      const belongs = to === address && audienceOf(message.type) === audience;
      if (belongs) this.counts.received++;
      else this.drop(subject, `this ${message.type} does not belong on its subject`);
      return belongs;
    });
  }

  private drop(subject: string, problem: string): void {
    this.counts.dropped++;
    this.link.warnSparingly("dropped a message", { subject, problem });
  }
}
