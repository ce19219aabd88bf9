import { v4 as uuid } from "uuid";
import type { Bus, Cancel, Ledger, LedgerWatcher, Log, Ports, Random, WriteResult } from "../agents/ports.ts";
import type { LedgerKey, LedgerRecord } from "../protocol/ledger/records.ts";
import { seededRandom } from "../protocol/seeded-random.ts";
import type { Address } from "../protocol/wire/addresses.ts";
import type { Envelope } from "../protocol/wire/envelope.ts";
import { VirtualBus } from "./bus.ts";
import { VirtualLedger } from "./ledger.ts";
import { CALM_NETWORK, Network, type NetworkConditions } from "./network.ts";
import { Process } from "./process.ts";
import { Server, type ServerObserver, type Thinking } from "./server.ts";
import { Timeline } from "./timeline.ts";

const MAX_CLOCK_OFFSET_MS = 1e7;

export type LogLevel = keyof Log;

/** Encodes and decodes as the live transport does. It returns what the receiver would read, or throws. */
export interface Wire {
  envelope(envelope: Envelope): Envelope;
  record(record: LedgerRecord): LedgerRecord;
}

export interface WorldOptions {
  readonly seed: number;
  readonly network?: Partial<NetworkConditions>;
  /** Without it, agents take no time to think. */
  readonly thinking?: Thinking;
  /** Without it, messages and records pass by reference. */
  readonly wire?: Wire;
  /** `details` are the arguments of the call, as pino takes them. */
  onLog?(level: LogLevel, agent: string, details: readonly unknown[]): void;
}

export interface VirtualPorts extends Ports {
  /** The clock, and the handle by which to pause or kill what uses these ports. */
  readonly clock: Process;
}

const uuidBytes = new Uint8Array(16);

/** A process with all its ports but the ledger. They are one object, because a simulation has 100,000 of them. */
class ProcessPorts extends Process implements Bus, Random, Log {
  constructor(
    name: string,
    private readonly world: World,
    readonly next: () => number,
    server: Server | undefined,
  ) {
    super(name, world.timeline, Math.floor(next() * MAX_CLOCK_OFFSET_MS), server);
  }

  uuid(): string {
    for (let index = 0; index < uuidBytes.length; index++) uuidBytes[index] = this.next() * 256;
    return uuid({ random: uuidBytes });
  }

  send(envelope: Envelope): void {
    const { bus, options } = this.world;
    const sent = options.wire ? options.wire.envelope(envelope) : envelope;
    if (this.thinks) this.sendInTurn(sent);
    else bus.send(this, sent);
  }

  /** Apart from `send`, which would otherwise allocate a closure's context for every message of every run. */
  private sendInTurn(envelope: Envelope): void {
    this.output(() => this.world.bus.send(this, envelope), envelope.message);
  }

  listen(address: Address, receive: (envelope: Envelope) => void): Cancel {
    return this.world.bus.listen(this, address, receive);
  }

  debug(...details: unknown[]): void {
    this.world.options.onLog?.("debug", this.name, details);
  }

  info(...details: unknown[]): void {
    this.world.options.onLog?.("info", this.name, details);
  }

  warn(...details: unknown[]): void {
    this.world.options.onLog?.("warn", this.name, details);
  }

  error(...details: unknown[]): void {
    this.world.options.onLog?.("error", this.name, details);
  }
}

class LedgerPort implements Ledger {
  constructor(
    private readonly world: World,
    private readonly process: Process,
  ) {}

  write(record: LedgerRecord, expectedRevision: number | undefined, done: (result: WriteResult) => void): void {
    const { ledger, options } = this.world;
    ledger.write(this.process, options.wire ? options.wire.record(record) : record, expectedRevision, done);
  }

  watch(prefix: LedgerKey, watcher: LedgerWatcher): Cancel {
    return this.world.ledger.watch(this.process, prefix, watcher);
  }

  erase(key: LedgerKey, belowRevision: number | undefined, done: (erased: boolean) => void): void {
    this.world.ledger.erase(this.process, key, belowRevision, done);
  }
}

/** Everything outside the agents. The same seed and the same calls give the same history. */
export class World {
  readonly timeline = new Timeline();
  readonly network: Network;
  readonly bus: VirtualBus;
  readonly ledger: VirtualLedger;
  serverObserver: ServerObserver | undefined;
  private readonly startCounts = new Map<string, number>();

  constructor(readonly options: WorldOptions) {
    const conditions = { ...CALM_NETWORK, ...options.network };
    this.network = new Network(this.timeline, seededRandom(options.seed, "network"), conditions);
    this.bus = new VirtualBus(this.timeline, this.network);
    this.ledger = new VirtualLedger(this.timeline, this.network);
  }

  /** Ports for a new process. Each start under a name has a clock and random numbers of its own. */
  spawn(name: string): VirtualPorts {
    const { thinking } = this.options;
    return this.portsOf(name, thinking && new Server(name, this.timeline, thinking, this.serverObserver));
  }

  /** One process stands for all the users, so it is never busy. */
  spawnUsers(name: string): VirtualPorts {
    return this.portsOf(name, undefined);
  }

  private portsOf(name: string, server: Server | undefined): VirtualPorts {
    const startCount = (this.startCounts.get(name) ?? 0) + 1;
    this.startCounts.set(name, startCount);
    const ports = new ProcessPorts(name, this, seededRandom(this.options.seed, `${name}/${startCount}`), server);
    return { clock: ports, random: ports, bus: ports, ledger: new LedgerPort(this, ports), log: ports };
  }
}
