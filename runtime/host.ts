import { createHash } from "node:crypto";
import { networkInterfaces } from "node:os";
import { join } from "node:path";
import type { Logger } from "pino";
import type { Bus, Cancel, Ports } from "../agents/ports.ts";
import type { Settings } from "../protocol/spec/settings.ts";
import { realClock } from "./clock.ts";
import type { Endpoint } from "./endpoint.ts";
import { type Bulk, type LiveMachine, type MachineOptions, openMachine } from "./machine.ts";
import { NatsBus } from "./nats/bus.ts";
import { JetStreamLedger } from "./nats/ledger.ts";
import { Link } from "./nats/link.ts";
import { keepStreams } from "./nats/streams.ts";
import { TraceRecorder } from "./nats/trace.ts";
import { transfersOver } from "./nats/transfer.ts";
import { serveOutput, TailKeeper } from "./output-service.ts";
import { realRandom } from "./random.ts";

/** Wraps the real ports of each agent. `dev` injects its faults here. */
export interface PortInterceptor {
  ports(name: string, real: Ports): Ports;
  bus(name: string, real: Bus): Bus;
  bulk(name: string, real: Bulk): Bulk;
}

const NO_INTERFERENCE: PortInterceptor = { ports: (_, real) => real, bus: (_, real) => real, bulk: (_, real) => real };

export interface AgentHostOptions {
  readonly endpoint: Endpoint;
  /** Of the process, as the NATS server lists it. */
  readonly name: string;
  readonly logger: Logger;
  readonly settings: Settings;
  readonly interference?: PortInterceptor;
}

export type NodeOptions = Omit<MachineOptions, "logger" | "clock" | "bulk" | "retentionMs" | "bandwidthBytesPerSecond">;

/** The folder of one node's state. Names may be any text, and differ only in case. */
export function nodeFolder(parent: string, name: string): string {
  const digest = createHash("sha256").update(name).digest("hex").slice(0, 12);
  return join(parent, /^[a-z0-9][a-z0-9._-]{0,63}$/.test(name) ? name : `_${digest}`);
}

/** What the agents of one process share: their connections to NATS, and the ports on top of them. */
export class AgentHost {
  private readonly bus: NatsBus;
  private readonly ledger: JetStreamLedger;
  private readonly recorder: TraceRecorder;
  private readonly interference: PortInterceptor;
  private bulk: Promise<{ link: Link; bus: NatsBus }> | undefined;
  /** One for all the masters and stand-ins of the process. */
  private streamKeeper: (ReturnType<typeof keepStreams> & { holders: Set<Cancel> }) | undefined;

  private constructor(
    readonly link: Link,
    private readonly options: AgentHostOptions,
  ) {
    this.bus = new NatsBus(link);
    this.ledger = new JetStreamLedger(link);
    this.recorder = new TraceRecorder(link);
    this.interference = options.interference ?? NO_INTERFERENCE;
  }

  /** Waits for as long as no server answers. */
  static async open(options: AgentHostOptions): Promise<AgentHost> {
    return new AgentHost(await Link.openPatiently(options.endpoint, options.name, options.logger), options);
  }

  /** For a process with a master in it. Resolves when the ledger exists. */
  keepLedger(): Promise<void> {
    return this.holdStreams().made;
  }

  get droppedCount(): number {
    return this.bus.counts.dropped;
  }

  portsFor(name: string): Ports {
    const log = this.options.logger.child({ agent: name });
    const real = { clock: realClock, random: realRandom, bus: this.bus, ledger: this.ledger, log };
    const ports = this.interference.ports(name, real);
    const bus: Bus = {
      send: (envelope) => ports.bus.send(envelope),
      listen: (address, receive) =>
        ports.bus.listen(address, (envelope) => {
          this.recorder.record(envelope, name);
          receive(envelope);
        }),
    };
    return { ...ports, bus, keepLedger: () => this.holdStreams().release };
  }

  /** Opens a node's machine, and serves its output until the machine is closed. */
  async openMachine(node: NodeOptions): Promise<LiveMachine> {
    const { logger, settings } = this.options;
    const { link, bus } = await this.openBulk();
    const machine = await openMachine({
      ...node,
      advertiseHost: node.advertiseHost ?? this.ownAddress(),
      logger: logger.child({ agent: node.nodeName }),
      clock: realClock,
      bulk: this.interference.bulk(node.nodeName, transfersOver(link)),
      retentionMs: settings.timing.retentionMs,
      bandwidthBytesPerSecond: settings.policy.bandwidthBytesPerSecond,
    });
    const stopServing = serveOutput(node.nodeName, machine, this.interference.bus(node.nodeName, bus), link);
    const tails = new TailKeeper(machine, link);
    const close = async (): Promise<void> => {
      stopServing();
      await tails.close();
      await machine.close();
    };
    return { ...machine, close };
  }

  /** Resolves when what the agents have sent so far has reached the server, if it can. */
  async settle(): Promise<void> {
    this.bus.flush();
    await this.link.settle();
  }

  async close(): Promise<void> {
    this.streamKeeper?.cancel();
    this.bus.flush();
    this.recorder.flush();
    await Promise.all([this.link.close(), this.bulk?.then(({ link }) => link.close())]);
  }

  private holdStreams(): { made: Promise<void>; release: Cancel } {
    this.streamKeeper ??= { ...keepStreams(this.link, this.options.settings.timing.retentionMs), holders: new Set() };
    const { made, cancel, holders } = this.streamKeeper;
    const release = (): void => {
      if (!holders.delete(release) || holders.size > 0) return;
      cancel();
      this.streamKeeper = undefined;
    };
    holders.add(release);
    return { made, release };
  }

  /** Output and checkpoints have a connection of their own, so that they never delay a lease. */
  private openBulk(): Promise<{ link: Link; bus: NatsBus }> {
    const { endpoint, name, logger } = this.options;
    this.bulk ??= Link.openPatiently(endpoint, `${name} (bulk)`, logger.child({ connection: "bulk" })).then((link) => ({
      link,
      bus: new NatsBus(link),
    }));
    return this.bulk;
  }

  /** The address that the server sees, unless something between us translates it. */
  private ownAddress(): string | undefined {
    const seen = this.link.nats.info?.client_ip;
    return Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === seen))
      ? seen
      : undefined;
  }
}
