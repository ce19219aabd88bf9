import type { Cancel } from "../agents/ports.ts";
import { type Address, reachesOneListener } from "../protocol/wire/addresses.ts";
import { standInFor } from "../protocol/wire/codec.ts";
import type { Envelope } from "../protocol/wire/envelope.ts";
import type { Network } from "./network.ts";
import type { Process } from "./process.ts";
import type { Event, Timeline } from "./timeline.ts";

export interface BusObserver {
  /** Once per message, whatever becomes of it. */
  sent(envelope: Envelope): void;
  /** Once per copy and receiver, just before the receiver gets it. With nobody listening, `receiver` is the address. */
  arrived(envelope: Envelope, receiver: string, lost: boolean, sentAtMs: number): void;
}

interface Listener {
  readonly process: Process;
  readonly receive: (envelope: Envelope) => void;
  isCancelled: boolean;
}

/** Most addresses have one listener. Those that have left are dropped at the next delivery. */
type Audience = Listener | Listener[];

function isListening({ isCancelled, process }: Listener): boolean {
  return !isCancelled && process.isAlive;
}

class Delivery implements Event {
  order = 0;

  constructor(
    private readonly bus: VirtualBus,
    readonly sender: string,
    readonly envelope: Envelope,
    readonly sentAtMs: number,
  ) {}

  run(): void {
    this.bus.deliver(this);
  }
}

export class VirtualBus {
  observer: BusObserver | undefined;
  private readonly audiences = new Map<Address, Audience>();

  constructor(
    private readonly timeline: Timeline,
    private readonly network: Network,
  ) {}

  send(sender: Process, envelope: Envelope): void {
    if (!sender.isAlive) return;
    const { timeline, network } = this;
    this.observer?.sent(envelope);
    timeline.schedule(new Delivery(this, sender.name, envelope, timeline.nowMs), network.delayFrom(sender));
    if (network.happens(network.conditions.duplicate)) {
      timeline.schedule(new Delivery(this, sender.name, envelope, timeline.nowMs), network.lateDelay());
    }
  }

  listen(process: Process, address: Address, receive: (envelope: Envelope) => void): Cancel {
    const listener: Listener = { process, receive, isCancelled: false };
    const audience = this.audiences.get(address);
    if (Array.isArray(audience)) audience.push(listener);
    else if (audience && isListening(audience)) this.audiences.set(address, [audience, listener]);
    else this.audiences.set(address, reachesOneListener(address) ? [listener] : listener);
    return () => {
      listener.isCancelled = true;
    };
  }

  deliver(delivery: Delivery): void {
    const { envelope, sender, sentAtMs } = delivery;
    const audience = this.audiences.get(envelope.to);
    if (audience && !Array.isArray(audience) && isListening(audience)) {
      this.carry(delivery, audience);
      return;
    }
    let receivers = Array.isArray(audience) ? audience : [];
    if (!receivers.every(isListening)) {
      receivers = receivers.filter(isListening);
      this.audiences.set(envelope.to, receivers);
    }
    if (Array.isArray(audience) && reachesOneListener(envelope.to)) {
      const { network } = this;
      const reachable = network.isWhole
        ? receivers
        : receivers.filter(({ process }) => network.reaches(sender, process.name));
      const chosen = reachable[Math.floor(network.random() * reachable.length)];
      receivers = chosen ? [chosen] : [];
    }
    if (receivers.length === 0) this.observer?.arrived(envelope, envelope.to, true, sentAtMs);
    // One who starts listening on hearing this message does not get it too.
    for (let index = 0, count = receivers.length; index < count; index++) {
      this.carry(delivery, receivers[index] as Listener);
    }
  }

  private carry(delivery: Delivery, listener: Listener): void {
    const { network } = this;
    const { process } = listener;
    if (!network.reaches(delivery.sender, process.name) || network.happens(network.conditions.loss)) {
      this.observer?.arrived(delivery.envelope, process.name, true, delivery.sentAtMs);
    } else if (network.happens(network.conditions.undecodable)) this.garble(delivery, listener);
    else if (process.isRunning) this.hand(delivery, listener);
    else this.handLater(delivery, listener);
  }

  /** The receiver gets what the real codec makes of a message that it cannot read, which may be nothing. */
  private garble({ sender, envelope, sentAtMs }: Delivery, listener: Listener): void {
    const [standIn] = standInFor(envelope, "damaged on the way");
    if (standIn) this.handLater(new Delivery(this, sender, standIn, sentAtMs), listener);
    else this.observer?.arrived(envelope, listener.process.name, true, sentAtMs);
  }

  private handLater(delivery: Delivery, listener: Listener): void {
    listener.process.call(() => this.hand(delivery, listener));
  }

  private hand({ envelope, sentAtMs }: Delivery, listener: Listener): void {
    this.observer?.arrived(envelope, listener.process.name, listener.isCancelled, sentAtMs);
    if (!listener.isCancelled) listener.receive(envelope);
  }
}
