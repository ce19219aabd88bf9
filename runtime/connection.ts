import { randomUUID } from "node:crypto";
import type { Bus, Cancel, Ledger, LedgerEntry } from "../agents/ports.ts";
import { ClusterError, messageOf } from "../protocol/errors.ts";
import type { LedgerKey } from "../protocol/ledger/records.ts";
import type { StayId } from "../protocol/stay.ts";
import { audienceIn } from "../protocol/wire/subjects.ts";
import type { TraceRecord } from "../protocol/wire/trace.ts";
import type { Access } from "./credentials.ts";
import { type EndpointOptions, resolveEndpoint } from "./endpoint.ts";
import { NatsBus } from "./nats/bus.ts";
import { findStoreFault } from "./nats/disk-health.ts";
import { forbiddenText, isForbidden, isMissingStream } from "./nats/failures.ts";
import { JetStreamLedger } from "./nats/ledger.ts";
import { Link } from "./nats/link.ts";
import { type OutputTail, readOutputTail } from "./nats/output-tails.ts";
import { readTrace, type TraceOptions } from "./nats/trace.ts";

export type { EndpointOptions, OutputTail };

/** A client's way into a cluster. It reconnects by itself until it is closed. */
export interface Connection {
  /** This client's own address: listen to it for answers. */
  readonly name: string;
  readonly servers: readonly string[];
  readonly bus: Bus;
  /** Submitters may write jobs, cancellations and queues. Only agents may watch or erase. */
  readonly ledger: Pick<Ledger, "write">;
  isConnected(): boolean;
  /** Why the ledger takes no writes, and what to do, if its disk is the cause. */
  findStoreFault(): Promise<string | undefined>;
  /** The server has refused to carry a message of this audience, as when a viewer sends a command. */
  onForbidden(listener: (error: ClusterError, audience: string) => void): Cancel;
  /** The last record at one key. Anyone may read `cluster` keys, and submitters also `inbox` keys. */
  read(key: LedgerKey): Promise<LedgerEntry | undefined>;
  readTrace(options?: TraceOptions): AsyncIterable<TraceRecord>;
  /** Nothing if the stay has not ended, or its node never stored it, or it has expired. */
  readOutputTail(stay: StayId): Promise<OutputTail | undefined>;
  close(): Promise<void>;
}

/**
 * Fails at once, with a message for the user, if there is no cluster or it refuses the credentials.
 * `access` chooses among the credentials in HAGGLE_HOME, if no others are named.
 */
export async function openConnection(options: EndpointOptions = {}, access?: Access): Promise<Connection> {
  const name = newClientName();
  return connectionOver(await Link.open(resolveEndpoint(options, access), name), name);
}

export function newClientName(): string {
  return `client-${randomUUID().slice(-12)}`;
}

export function connectionOver(link: Link, name: string): Connection {
  const bus = new NatsBus(link);
  const ledger = new JetStreamLedger(link);
  return {
    name,
    servers: link.endpoint.servers,
    bus,
    ledger,
    isConnected: () => link.isConnected && !link.isClosed,
    findStoreFault: () => findStoreFault(link),
    onForbidden: (listener) =>
      link.observe((event) => {
        if (event.kind !== "forbidden" || !event.subject.startsWith("haggle.bus.")) return;
        listener(new ClusterError(forbiddenText(link)), audienceIn(event.subject) ?? "");
      }),
    read: (key) =>
      ledger.read(key).catch(async (error) => {
        if (isForbidden(error)) throw new ClusterError(forbiddenText(link));
        const fault = await findStoreFault(link);
        // No master has made the ledger yet, so it holds nothing.
        if (!fault && isMissingStream(error)) return undefined;
        throw new ClusterError(fault ?? `cannot read the ledger: ${messageOf(error)}`);
      }),
    readTrace: (traceOptions) => readTrace(link, traceOptions),
    readOutputTail: (stay) => readOutputTail(link, stay),
    close() {
      bus.flush();
      return link.close();
    },
  };
}
