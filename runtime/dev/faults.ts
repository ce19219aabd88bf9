import type { Bus, Ledger, Ports } from "../../agents/ports.ts";
import { alarmOn, realClock } from "../clock.ts";
import type { PortInterceptor } from "../host.ts";
import type { Bulk } from "../machine.ts";
import { API_TIMEOUT_MS } from "../nats/link.ts";

/** Outside every partition, like clients. No agent's name starts with `@`. */
const LEDGER = "@ledger";

export interface Partition {
  readonly names: ReadonlySet<string>;
  readonly blocked: "both" | "in" | "out";
}

/** A stand-in's agents, such as `a-node-1/master`, are cut off with their node. */
function hostOf(name: string): string {
  return name.split("/", 1)[0] ?? name;
}

/** Queues calls while an agent is paused, and then makes them in order. */
class PauseGate {
  private held: (() => void)[] = [];

  constructor(private readonly isOpen: () => boolean) {}

  pass(call: () => void): void {
    if (this.held.length === 0 && this.isOpen()) call();
    else this.held.push(call);
  }

  retry(): void {
    if (this.isOpen()) for (const call of this.held.splice(0)) call();
  }
}

/** Partitions and pauses among the agents of one `dev`, which all share a process and a connection. */
export class Faults implements PortInterceptor {
  private partitions: Partition[] = [];
  private readonly pauses = new Map<string, number>();
  private readonly agentGates = new Map<string, PauseGate>();
  private readonly watchGates = new Set<PauseGate>();

  partition(partition: Partition): void {
    this.partitions.push(partition);
  }

  heal(): void {
    this.partitions = [];
    for (const gate of [...this.watchGates]) gate.retry();
  }

  pause(name: string, durationMs: number): void {
    const count = (change: number): unknown => this.pauses.set(name, (this.pauses.get(name) ?? 0) + change);
    count(1);
    realClock.after(durationMs, () => {
      count(-1);
      this.gateOf(name).retry();
    });
  }

  ports(name: string, real: Ports): Ports {
    const after: Ports["clock"]["after"] = (delayMs, action) =>
      this.cancellable(name, (pass) => real.clock.after(delayMs, () => pass(action)));
    return {
      ...real,
      clock: { ...real.clock, after, alarm: (sleeper) => alarmOn(after, sleeper) },
      bus: this.bus(name, real.bus),
      ledger: this.ledger(name, real.ledger),
    };
  }

  bus(name: string, real: Bus): Bus {
    return {
      // Who is in a group shows only where the message arrives.
      send: (envelope) => (envelope.to.startsWith("@") || this.reaches(name, envelope.to)) && real.send(envelope),
      listen: (address, receive) =>
        this.cancellable(name, (pass) =>
          real.listen(address, (envelope) => this.reaches(envelope.from, name) && pass(() => receive(envelope))),
        ),
    };
  }

  bulk(name: string, real: Bulk): Bulk {
    return {
      serve: (node, answer) => real.serve(node, answer),
      request: (node, data, timeoutMs) =>
        this.reaches(name, node) && this.reaches(node, name)
          ? real.request(node, data, timeoutMs)
          : new Promise((_, reject) => realClock.after(timeoutMs, () => reject(new Error("timeout")))),
    };
  }

  private ledger(name: string, real: Ledger): Ledger {
    const ask = <Answer>(
      send: (done: (answer: Answer) => void) => void,
      none: Answer,
      done: (answer: Answer) => void,
    ): void => {
      const answer = (value: Answer): void => this.gateOf(name).pass(() => done(value));
      const timeOut = (): unknown => realClock.after(API_TIMEOUT_MS, () => answer(none));
      if (this.reaches(name, LEDGER)) send((value) => (this.reaches(LEDGER, name) ? answer(value) : timeOut()));
      else timeOut();
    };
    return {
      write: (record, expected, done) =>
        ask((reply) => real.write(record, expected, reply), { status: "unknown" }, done),
      erase: (key, below, done) => ask<boolean>((reply) => real.erase(key, below, reply), false, done),
      watch: (prefix, watcher) =>
        this.cancellable(name, (pass) => {
          const gate = new PauseGate(() => this.reaches(name, LEDGER) && this.reaches(LEDGER, name));
          this.watchGates.add(gate);
          const cancel = real.watch(prefix, {
            entry: (entry) => gate.pass(() => pass(() => watcher.entry(entry))),
            unreadable: (entry) => gate.pass(() => pass(() => watcher.unreadable(entry))),
            replaced: () => gate.pass(() => pass(() => watcher.replaced?.())),
            caughtUp: () => gate.pass(() => pass(() => watcher.caughtUp())),
          });
          return () => {
            this.watchGates.delete(gate);
            cancel();
          };
        }),
    };
  }

  /** `pass` makes a call when the agent is not paused, unless it has been cancelled by then. */
  private cancellable(name: string, begin: (pass: (call: () => void) => void) => () => void): () => void {
    let isCancelled = false;
    const gate = this.gateOf(name);
    const cancel = begin((call) => gate.pass(() => isCancelled || call()));
    return () => {
      isCancelled = true;
      cancel();
    };
  }

  private gateOf(name: string): PauseGate {
    const gate = this.agentGates.get(name) ?? new PauseGate(() => !this.pauses.get(name));
    this.agentGates.set(name, gate);
    return gate;
  }

  private reaches(sender: string, receiver: string): boolean {
    if (this.partitions.length === 0) return true;
    const [from, to] = [hostOf(sender), hostOf(receiver)];
    return this.partitions.every(
      ({ names, blocked }) => names.has(from) === names.has(to) || blocked === (names.has(from) ? "in" : "out"),
    );
  }
}
