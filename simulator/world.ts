import { v4 as uuid } from "uuid";
import type { Log, Ports, Random } from "../agents/ports.ts";
import type { Envelope } from "../protocol/envelope.ts";
import type { LedgerRecord } from "../protocol/records.ts";
import { seededRandom } from "../protocol/seeded-random.ts";
import { VirtualBus } from "./bus.ts";
import { VirtualLedger } from "./ledger.ts";
import { CALM_NETWORK, Network, type NetworkConditions } from "./network.ts";
import { Process } from "./process.ts";
import { Timeline } from "./timeline.ts";

const LARGEST_CLOCK_OFFSET_MS = 1e7;

export type LogLevel = keyof Log;

/** Stands for the way over the wire. It returns what the other side would read, or throws. */
export interface Wire {
  envelope(envelope: Envelope): Envelope;
  record(record: LedgerRecord): LedgerRecord;
}

export interface WorldOptions {
  readonly seed: number;
  readonly network?: Partial<NetworkConditions>;
  /** Without it, messages and records pass by reference. */
  readonly wire?: Wire;
  /** `details` are the arguments of the call, as pino takes them. */
  onLog?(level: LogLevel, agent: string, details: readonly unknown[]): void;
}

export interface VirtualPorts extends Ports {
  /** The clock, and the handle by which to pause or kill what uses these ports. */
  readonly clock: Process;
}

function randomFrom(next: () => number): Random {
  return {
    next,
    uuid() {
      const random = new Uint8Array(16);
      for (let index = 0; index < random.length; index++) random[index] = next() * 256;
      return uuid({ random });
    },
  };
}

/** Everything outside the agents. The same seed and the same calls give the same history. */
export class World {
  readonly timeline = new Timeline();
  readonly network: Network;
  readonly bus: VirtualBus;
  readonly ledger: VirtualLedger;
  private readonly lives = new Map<string, number>();

  constructor(private readonly options: WorldOptions) {
    const conditions = { ...CALM_NETWORK, ...options.network };
    this.network = new Network(this.timeline, seededRandom(options.seed, "network"), conditions);
    this.bus = new VirtualBus(this.timeline, this.network);
    this.ledger = new VirtualLedger(this.timeline, this.network);
  }

  /** Ports for a new process. Each life of a name has a clock and random numbers of its own. */
  spawn(name: string): VirtualPorts {
    const { bus, ledger } = this;
    const { seed, wire, onLog } = this.options;
    const life = (this.lives.get(name) ?? 0) + 1;
    this.lives.set(name, life);
    const next = seededRandom(seed, `${name}/${life}`);
    const process = new Process(name, this.timeline, Math.floor(next() * LARGEST_CLOCK_OFFSET_MS));
    const logAt =
      (level: LogLevel) =>
      (...details: unknown[]): void =>
        onLog?.(level, name, details);
    return {
      clock: process,
      random: randomFrom(next),
      bus: {
        send: (envelope) => bus.send(process, wire ? wire.envelope(envelope) : envelope),
        listen: (address, receive) => bus.listen(process, address, receive),
      },
      ledger: {
        write: (record, expected, done) => ledger.write(process, wire ? wire.record(record) : record, expected, done),
        watch: (prefix, watcher) => ledger.watch(process, prefix, watcher),
        erase: (key, belowRevision, done) => ledger.erase(process, key, belowRevision, done),
      },
      log: { debug: logAt("debug"), info: logAt("info"), warn: logAt("warn"), error: logAt("error") },
    };
  }
}
