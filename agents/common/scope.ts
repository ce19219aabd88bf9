import type { Address } from "../../protocol/addresses.ts";
import type { Message } from "../../protocol/envelope.ts";
import type { Bus, Cancel, Clock, Ledger, Log, Ports, Random } from "../ports.ts";

/** A link in a ring of things to release. Timers come and go too fast for a set. */
class Owned {
  next: Owned = this;
  previous: Owned = this;
  release: Cancel | undefined = undefined;

  unlink(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.next = this;
    this.previous = this;
    this.release = undefined;
  }

  end(): void {
    const { release } = this;
    this.unlink();
    release?.();
  }
}

/**
 * The ports for one part of an agent's life. Closing it cancels its timers, listeners and inner scopes, so that no
 * part needs a clean-up of its own. Whatever a callback throws goes to `fail`.
 */
export class Scope implements Ports {
  readonly clock: Clock;
  readonly bus: Bus;
  readonly ledger: Ledger;
  readonly random: Random;
  readonly log: Log;
  private readonly owned = new Owned();
  private isOpen = true;

  constructor(
    readonly name: string,
    private readonly ports: Ports,
    readonly fail: (error: unknown) => void,
  ) {
    const { clock, bus, ledger } = ports;
    this.random = ports.random;
    this.log = ports.log;
    this.clock = {
      nowMs: () => clock.nowMs(),
      wallMs: () => clock.wallMs(),
      after: (delayMs, action) => {
        const timer = this.link();
        timer.release = clock.after(delayMs, () => {
          timer.unlink();
          this.run(action);
        });
        if (!this.isOpen) timer.end();
        return () => timer.end();
      },
    };
    this.bus = {
      send: (envelope) => this.isOpen && bus.send(envelope),
      listen: (address, receive) => this.own(bus.listen(address, this.guard(receive))),
    };
    this.ledger = {
      write: (record, revision, done) => this.isOpen && ledger.write(record, revision, this.guard(done)),
      erase: (key, below, done) => this.isOpen && ledger.erase(key, below, this.guard(done)),
      watch: (prefix, watcher) =>
        this.own(
          ledger.watch(prefix, {
            entry: this.guard((entry) => watcher.entry(entry)),
            caughtUp: () => this.run(() => watcher.caughtUp()),
          }),
        ),
    };
  }

  /** Sends outside any session, so the message may be lost. */
  post(to: Address, message: Message, id?: string): void {
    this.bus.send({ from: this.name, to, id, message });
  }

  every(intervalMs: number, action: () => void): void {
    this.clock.after(intervalMs, () => {
      this.every(intervalMs, action);
      action();
    });
  }

  /** Gives a function that schedules `action`, unless it is already scheduled. */
  batched(action: () => void, delayMs = 0): () => void {
    let isScheduled = false;
    const run = (): void => {
      isScheduled = false;
      action();
    };
    return () => {
      if (!isScheduled) this.clock.after(delayMs, run);
      isScheduled = true;
    };
  }

  inner(): Scope {
    const scope = new Scope(this.name, this.ports, this.fail);
    scope.own(this.own(() => scope.close()));
    return scope;
  }

  /** Makes a callback that is dropped once the scope is closed. */
  guard<T>(callback: (value: T) => void): (value: T) => void {
    return (value) => {
      try {
        if (this.isOpen) callback(value);
      } catch (error) {
        this.fail(error);
      }
    };
  }

  run(action: () => void): void {
    try {
      if (this.isOpen) action();
    } catch (error) {
      this.fail(error);
    }
  }

  /** Calls `release` when the scope closes, or sooner through the result. */
  own(release: Cancel): Cancel {
    const owned = this.link();
    owned.release = release;
    if (!this.isOpen) owned.end();
    return () => owned.end();
  }

  close(): void {
    this.isOpen = false;
    while (this.owned.next !== this.owned) this.owned.next.end();
  }

  private link(): Owned {
    const link = new Owned();
    link.previous = this.owned.previous;
    link.next = this.owned;
    link.previous.next = link;
    this.owned.previous = link;
    return link;
  }
}
