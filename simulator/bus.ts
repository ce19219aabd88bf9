import type { Cancel } from "../agents/ports.ts";
import { type Address, reachesOneListener } from "../protocol/addresses.ts";
import type { Envelope } from "../protocol/envelope.ts";
import type { Network } from "./network.ts";
import type { Process } from "./process.ts";
import { Event, type Timeline } from "./timeline.ts";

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

/** Listeners that have left are dropped at the next delivery. */
interface Audience {
  listeners: Listener[];
  readonly isAny: boolean;
}

function isListening({ isCancelled, process }: Listener): boolean {
  return !isCancelled && process.isAlive;
}

class Delivery extends Event {
  constructor(
    private readonly bus: VirtualBus,
    readonly sender: string,
    readonly envelope: Envelope,
    readonly sentAtMs: number,
  ) {
    super();
  }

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
    if (network.happens("duplicate")) {
      timeline.schedule(new Delivery(this, sender.name, envelope, timeline.nowMs), network.lateDelay());
    }
  }

  listen(process: Process, address: Address, receive: (envelope: Envelope) => void): Cancel {
    const listener: Listener = { process, receive, isCancelled: false };
    const audience = this.audiences.get(address) ?? { listeners: [], isAny: reachesOneListener(address) };
    this.audiences.set(address, audience);
    audience.listeners.push(listener);
    return () => {
      listener.isCancelled = true;
    };
  }

  deliver(delivery: Delivery): void {
    const { envelope, sender, sentAtMs } = delivery;
    const audience = this.audiences.get(envelope.to);
    if (audience && !audience.listeners.every(isListening)) audience.listeners = audience.listeners.filter(isListening);
    let receivers = audience?.listeners ?? [];
    if (audience?.isAny) {
      const reachable = receivers.filter(({ process }) => this.network.reaches(sender, process.name));
      receivers = reachable.splice(Math.floor(this.network.random() * reachable.length), 1);
    }
    if (receivers.length === 0) this.observer?.arrived(envelope, envelope.to, true, sentAtMs);
    // One who starts listening on hearing this message does not get it too.
    for (let index = 0, count = receivers.length; index < count; index++) {
      const listener = receivers[index] as Listener;
      const { process } = listener;
      if (!this.network.reaches(sender, process.name) || this.network.happens("loss")) {
        this.observer?.arrived(envelope, process.name, true, sentAtMs);
      } else if (process.isRunning) this.hand(delivery, listener);
      else process.call(() => this.hand(delivery, listener));
    }
  }

  private hand({ envelope, sentAtMs }: Delivery, listener: Listener): void {
    this.observer?.arrived(envelope, listener.process.name, listener.isCancelled, sentAtMs);
    if (!listener.isCancelled) listener.receive(envelope);
  }
}
