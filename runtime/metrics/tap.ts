import type { Driver } from "../../agents/driver.ts";
import type { Bus, Ledger, Log, Ports } from "../../agents/ports.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { type Outcome, outcomeOf } from "../../protocol/stay.ts";
import type { Address } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message } from "../../protocol/wire/envelope.ts";
import type { AgentPlan } from "../start-agent.ts";
import type { Instruments } from "./instruments.ts";

/** No agent can have this name. What is sent to it never leaves the process. */
const ASKER = "@metrics";
const OUTCOMES: readonly Outcome[] = ["succeeded", "failed", "migrated", "preempted", "lost", "cancelled"];

/** Measures one agent from outside, at its ports, so that agents know nothing of metrics. */
export class Tap {
  /** What a node last said of itself. */
  node: NodeView | undefined;
  private readonly listeners = new Map<Address, (envelope: Envelope) => void>();
  /** A session sends the same object again when it repeats a message. */
  private readonly countedUpdates = new WeakSet<Message>();
  private answer: Message | undefined;

  constructor(
    readonly plan: AgentPlan,
    private readonly events: Instruments["events"],
  ) {}

  get cell(): string {
    return this.plan.role === "global-master" ? "" : this.plan.cell;
  }

  /** Asks what any client may ask. It needs no NATS, and has no answer unless the agent listens at `to`. */
  ask(to: Address, message: Message): Message | undefined {
    this.answer = undefined;
    this.listeners.get(to)?.({ from: ASKER, to, message });
    return this.answer;
  }

  ports(real: Ports): Ports {
    return { ...real, bus: this.bus(real.bus), ledger: this.ledger(real.ledger), log: this.log(real.log) };
  }

  driver(real: Driver): Driver {
    const { endings, transfers, transferBytes } = this.events;
    const node = this.plan.name;
    // A counter that appears at 1 shows no increase.
    for (const outcome of OUTCOMES) endings.inc({ node, outcome }, 0);
    for (const result of ["sent", "failed"]) transfers.inc({ node, result }, 0);
    transferBytes.inc({ node }, 0);
    return {
      attach: (listener) =>
        real.attach({
          recovered: (stays) => listener.recovered(stays),
          started: (stay) => listener.started(stay),
          measured: (measurements) => listener.measured(measurements),
          awaitsPhase: (stay, phase) => listener.awaitsPhase(stay, phase),
          ended: (stay, ending) => {
            endings.inc({ node, outcome: outcomeOf(ending) });
            listener.ended(stay, ending);
          },
        }),
      transfer: (stay, ticket, predicted, done) =>
        real.transfer(stay, ticket, predicted, (result) => {
          transfers.inc({ node, result: "measured" in result ? "sent" : "failed" });
          if ("measured" in result) transferBytes.inc({ node }, result.measured.bytes);
          done(result);
        }),
      start: real.start.bind(real),
      stop: real.stop.bind(real),
      forget: real.forget.bind(real),
      extendLease: real.extendLease.bind(real),
      visibleStateOf: real.visibleStateOf.bind(real),
      abortTransfer: real.abortTransfer.bind(real),
      progressOfTransfer: real.progressOfTransfer.bind(real),
      prepareArrival: real.prepareArrival.bind(real),
      abandonArrival: real.abandonArrival.bind(real),
      completeDeparture: real.completeDeparture.bind(real),
      throttle: real.throttle.bind(real),
      checkHealth: real.checkHealth.bind(real),
      beginPhase: real.beginPhase.bind(real),
      resume: real.resume.bind(real),
    };
  }

  private bus(real: Bus): Bus {
    return {
      send: (envelope) => {
        if (envelope.to === ASKER) {
          this.answer = envelope.message;
          return;
        }
        this.noteSent(envelope.message);
        real.send(envelope);
      },
      listen: (address, receive) => {
        this.listeners.set(address, receive);
        const cancel = real.listen(address, (envelope) => {
          this.events.received.inc({ type: envelope.message.type });
          receive(envelope);
        });
        return () => {
          if (this.listeners.get(address) === receive) this.listeners.delete(address);
          cancel();
        };
      },
    };
  }

  private noteSent(message: Message): void {
    const { sent, negotiation } = this.events;
    sent.inc({ type: message.type });
    if (message.type === "NodeUpdate" || message.type === "NodeReport") this.node = message.node;
    if (message.type === "CellUpdate" && message.allocations.length > 0 && !this.countedUpdates.has(message)) {
      this.countedUpdates.add(message);
      for (const { negotiationMs } of message.allocations)
        negotiation.observe({ cell: this.cell }, negotiationMs / 1000);
    }
  }

  private ledger(real: Ledger): Ledger {
    const { writes, writeSeconds } = this.events;
    if (this.plan.role.endsWith("master")) {
      for (const status of ["written", "conflict", "refused", "unknown"]) writes.inc({ status }, 0);
    }
    return {
      write: (record, expectedRevision, done) => {
        const stopTimer = writeSeconds.startTimer();
        real.write(record, expectedRevision, (result) => {
          stopTimer();
          writes.inc({ status: result.status });
          done(result);
        });
      },
      watch: real.watch.bind(real),
      erase: real.erase.bind(real),
    };
  }

  private log(real: Log): Log {
    const errors = this.events.errors.labels({ agent: this.plan.name });
    errors.inc(0);
    return {
      debug: real.debug.bind(real),
      info: real.info.bind(real),
      warn: real.warn.bind(real),
      error: (...args: unknown[]) => {
        errors.inc();
        Reflect.apply(real.error, real, args);
      },
    };
  }
}
