import type { Address } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message } from "../../protocol/wire/envelope.ts";
import type { Alarm, Bus, Cancel, Clock, Ledger, Log, Ports, Random, Sleeper } from "../ports.ts";

/** All that an agent has read from the ledger is void, so it starts afresh. */
export class LedgerReplacedError extends Error {
  constructor() {
    super("the ledger is a new one: NATS has lost its store, or was given another. Running tasks are left alone");
  }
}

/** A link in a ring of things to release. Timers come and go too fast for a set. */
class Owned {
  next: Owned = this;
  private previous: Owned = this;

  constructor(private release: Cancel | Alarm | undefined) {}

  linkBefore(ring: Owned): void {
    this.previous = ring.previous;
    this.next = ring;
    ring.previous.next = this;
    ring.previous = this;
  }

  end(): void {
    const { release } = this;
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.next = this;
    this.previous = this;
    this.release = undefined;
    if (typeof release === "function") release();
    else release?.cancel();
  }
}

class ScopedAlarm implements Alarm, Sleeper {
  /** For an alarm that is set only once, and then leaves its scope. */
  link: Owned | undefined;
  private readonly alarm: Alarm;

  constructor(
    private readonly scope: Scope,
    clock: Clock,
    private readonly sleeper: Sleeper,
  ) {
    this.alarm = clock.alarm(this);
  }

  set(delayMs: number): void {
    if (this.scope.isOpen) this.alarm.set(delayMs);
  }

  cancel(): void {
    this.alarm.cancel();
  }

  wake(): void {
    this.link?.end();
    try {
      this.sleeper.wake();
    } catch (error) {
      this.scope.fail(error);
    }
  }
}

/**
 * The ports for one part of an agent's life. Closing it cancels its timers, listeners and inner scopes, so that no
 * part needs a clean-up of its own. Whatever a callback throws goes to `fail`.
 */
export class Scope implements Ports, Clock, Bus {
  isOpen = true;
  private readonly outerClock: Clock;
  private readonly outerBus: Bus;
  private readonly owned = new Owned(undefined);
  private scopedLedger: Ledger | undefined;

  constructor(
    readonly name: string,
    private readonly ports: Ports,
    readonly fail: (error: unknown) => void,
  ) {
    this.outerClock = ports.clock;
    this.outerBus = ports.bus;
  }

  get clock(): Clock {
    return this;
  }

  get bus(): Bus {
    return this;
  }

  get random(): Random {
    return this.ports.random;
  }

  get log(): Log {
    return this.ports.log;
  }

  get ledger(): Ledger {
    this.scopedLedger ??= ledgerIn(this, this.ports.ledger);
    return this.scopedLedger;
  }

  nowMs(): number {
    return this.outerClock.nowMs();
  }

  wallMs(): number {
    return this.outerClock.wallMs();
  }

  after(delayMs: number, action: () => void): Cancel {
    const alarm = new ScopedAlarm(this, this.outerClock, { wake: action });
    const link = this.link(alarm);
    alarm.link = link;
    alarm.set(delayMs);
    return () => link.end();
  }

  /** The scope keeps it until it closes, so it is for parts that last as long. */
  alarm(sleeper: Sleeper): Alarm {
    const alarm = new ScopedAlarm(this, this.outerClock, sleeper);
    this.link(alarm);
    return alarm;
  }

  every(intervalMs: number, action: () => void): void {
    const wake = (): void => {
      alarm.set(intervalMs);
      action();
    };
    const alarm = this.alarm({ wake });
    alarm.set(intervalMs);
  }

  /** Gives a function that schedules `action`, unless it is already scheduled. */
  batched(action: () => void, delayMs: number | (() => number) = 0): () => void {
    let isScheduled = false;
    const run = (): void => {
      isScheduled = false;
      action();
    };
    return () => {
      if (!isScheduled) this.after(typeof delayMs === "number" ? delayMs : delayMs(), run);
      isScheduled = true;
    };
  }

  send(envelope: Envelope): void {
    if (this.isOpen) this.outerBus.send(envelope);
  }

  /** Sends outside any session, so the message may be lost. */
  post(to: Address, message: Message, id?: string): void {
    this.send({ from: this.name, to, id, session: undefined, message });
  }

  listen(address: Address, receive: (envelope: Envelope) => void): Cancel {
    return this.own(this.outerBus.listen(address, this.guard(receive)));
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
    const link = this.link(release);
    return () => link.end();
  }

  close(): void {
    this.isOpen = false;
    while (this.owned.next !== this.owned) this.owned.next.end();
  }

  private link(release: Cancel | Alarm): Owned {
    const link = new Owned(release);
    if (this.isOpen) link.linkBefore(this.owned);
    else link.end();
    return link;
  }
}

function ledgerIn(scope: Scope, ledger: Ledger): Ledger {
  return {
    write: (record, revision, done) => scope.isOpen && ledger.write(record, revision, scope.guard(done)),
    erase: (key, below, done) => scope.isOpen && ledger.erase(key, below, scope.guard(done)),
    watch: (prefix, watcher) =>
      scope.own(
        ledger.watch(prefix, {
          entry: scope.guard((entry) => watcher.entry(entry)),
          unreadable: scope.guard((entry) => watcher.unreadable(entry)),
          caughtUp: () => scope.run(() => watcher.caughtUp()),
          replaced: () => scope.run(() => scope.fail(new LedgerReplacedError())),
        }),
      ),
  };
}
