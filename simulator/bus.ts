import type { Cancel } from "../agents/ports.ts";
import { type Address, reachesOneListener } from "../protocol/wire/addresses.ts";
import { placeholderFor } from "../protocol/wire/codec.ts";
import type { Envelope } from "../protocol/wire/envelope.ts";
import type { Network } from "./network.ts";
import type { Process } from "./process.ts";
import type { Event, Timeline } from "./timeline.ts";

export interface BusObserver {
  /** Once per message, whatever becomes of it. */
  sent(envelope: Envelope): void;
  /**
   * Once per copy and receiver, just before the receiver gets it. With nobody listening, `receiver` is the address.
   * `thinkingMs` is the part of the time since `sentAtMs` that passed at a receiver that thinks.
   */
  arrived(envelope: Envelope, receiver: string, lost: boolean, sentAtMs: number, thinkingMs?: number): void;
}

interface Listener {
  readonly process: Process;
  readonly receive: (envelope: Envelope) => void;
  isCancelled: boolean;
}

/** Most addresses have one listener. Those that have left are dropped at the next delivery. */
type Listeners = Listener | Listener[];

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
  private readonly listenersByAddress = new Map<Address, Listeners>();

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
    const listeners = this.listenersByAddress.get(address);
    if (Array.isArray(listeners)) listeners.push(listener);
    else if (listeners && isListening(listeners)) this.listenersByAddress.set(address, [listeners, listener]);
    else this.listenersByAddress.set(address, reachesOneListener(address) ? [listener] : listener);
    return () => {
      listener.isCancelled = true;
    };
  }

  deliver(delivery: Delivery): void {
    const { envelope, sender, sentAtMs } = delivery;
    const listeners = this.listenersByAddress.get(envelope.to);
    if (listeners && !Array.isArray(listeners) && isListening(listeners)) {
      this.transmit(delivery, listeners);
      return;
    }
    let receivers = Array.isArray(listeners) ? listeners : [];
    if (!receivers.every(isListening)) {
      receivers = receivers.filter(isListening);
      this.listenersByAddress.set(envelope.to, receivers);
    }
    if (Array.isArray(listeners) && reachesOneListener(envelope.to)) {
      const { network } = this;
      const reachable = network.isWhole
        ? receivers
        : receivers.filter(({ process }) => network.reaches(sender, process.name));
      const chosen = reachable[Math.floor(network.random() * reachable.length)];
      receivers = chosen ? [chosen] : [];
    }
    if (receivers.length === 0) this.observer?.arrived(envelope, envelope.to, true, sentAtMs);
    // A listener that is added during this delivery does not get the message.
    for (let index = 0, count = receivers.length; index < count; index++) {
      this.transmit(delivery, receivers[index] as Listener);
    }
  }

  private transmit(delivery: Delivery, listener: Listener): void {
    const { network } = this;
    const { process } = listener;
    if (!network.reaches(delivery.sender, process.name) || network.happens(network.conditions.loss)) {
      this.observer?.arrived(delivery.envelope, process.name, true, delivery.sentAtMs);
    } else if (network.happens(network.conditions.undecodable)) this.corrupt(delivery, listener);
    else if (process.isReady) this.receive(delivery, listener);
    else this.receiveLater(delivery, listener);
  }

  /** The receiver gets what the real codec makes of a message that it cannot read, which may be nothing. */
  private corrupt({ sender, envelope, sentAtMs }: Delivery, listener: Listener): void {
    const [placeholder] = placeholderFor(envelope, "damaged on the way");
    if (placeholder) this.receiveLater(new Delivery(this, sender, placeholder, sentAtMs), listener);
    else this.observer?.arrived(envelope, listener.process.name, true, sentAtMs);
  }

  private receiveLater(delivery: Delivery, listener: Listener): void {
    const { process } = listener;
    const { timeline } = this;
    const reachedAtMs = timeline.nowMs;
    const receive = (): void => this.receive(delivery, listener, process.thinks ? timeline.nowMs - reachedAtMs : 0);
    process.call(receive, delivery.envelope.message);
  }

  private receive({ envelope, sentAtMs }: Delivery, listener: Listener, thinkingMs = 0): void {
    this.observer?.arrived(envelope, listener.process.name, listener.isCancelled, sentAtMs, thinkingMs);
    if (!listener.isCancelled) listener.receive(envelope);
  }
}
