import { setTimeout as sleep } from "node:timers/promises";
import { type JetStreamClient, type JetStreamManager, jetstream, jetstreamManager } from "@nats-io/jetstream";
import { type ConnectionOptions, connect, errors, type Msg, type NatsConnection } from "@nats-io/transport-node";
import type { Cancel, Log } from "../../agents/ports.ts";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { limits } from "../../protocol/limits.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { type Endpoint, HOW_TO_START } from "../endpoint.ts";
import { judgeNatsVersion } from "../server/versions.ts";

/** Every server's certificate carries this name, so that clients can reach a server by any address. */
export const SERVER_CERTIFICATE_NAME = "nats.haggle.invalid";

export const API_TIMEOUT_MS = 2_000;
const DIAL_TIMEOUT_MS = 5_000;
const REDIAL_MS = 250;
const FIRST_DIAL_RETRY_MS = 500;
const CLOSE_TIMEOUT_MS = 1_000;
const WARNING_INTERVAL_MS = 10_000;

const ignore = (): void => {};
export const SILENT_LOG: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** So that a process warns once of a server, however many connections it has and however often they return. */
const warnedVersions = new WeakMap<Endpoint, Set<string>>();

export type LinkEvent =
  | { readonly kind: "disconnected" | "reconnected" }
  /** The credentials do not allow sending to this subject. */
  | { readonly kind: "forbidden"; readonly subject: string };

/** The server answered and said no, so trying again will not help. */
class RefusedError extends ClusterError {}

function explain(error: unknown, { servers, authenticator, recordedIn }: Endpoint): ClusterError {
  const where = servers.join(", ");
  if (error instanceof errors.AuthorizationError) {
    if (recordedIn)
      return new RefusedError(`the server at ${where} is not the one recorded in ${recordedIn}. ${HOW_TO_START}`);
    const cause = authenticator ? "refused these credentials" : "needs credentials: give --creds or set HAGGLE_CREDS";
    return new RefusedError(`the NATS server at ${where} ${cause}`);
  }
  if (/certificate|\btls\b/i.test(messageOf(error))) {
    const hint = authenticator ? "Are the credentials from this cluster?" : "Give --creds or set HAGGLE_CREDS.";
    return new RefusedError(`no secure connection to ${where}: ${messageOf(error)}. ${hint}`);
  }
  const cause = error instanceof Error && error.message !== "" ? error.message : "the connection was closed";
  return new ClusterError(`no cluster is running at ${where} (${cause}). ${HOW_TO_START}`);
}

function optionsFor({ servers, authenticator, authority }: Endpoint, name: string): ConnectionOptions {
  const pinned = authority ? { ca: authority, servername: SERVER_CERTIFICATE_NAME } : undefined;
  return {
    name,
    servers: [...servers],
    authenticator,
    tls: pinned ?? (servers.some((url) => url.startsWith("tls:")) ? {} : undefined),
    timeout: DIAL_TIMEOUT_MS,
    maxReconnectAttempts: -1,
    reconnectTimeWait: REDIAL_MS,
    reconnectJitterTLS: REDIAL_MS,
    ignoreAuthErrorAbort: true,
    // By default a dead link would look alive for minutes. With another server to turn to, giving up early pays.
    pingInterval: servers.length > 1 ? 1_000 : 2_500,
    maxPingOut: 3,
    // Only the addresses that the user gave are known to be reachable from here.
    ignoreClusterUpdates: true,
    noAsyncTraces: true,
  };
}

/** Credentials for a server that someone else set up are taken to allow everything. */
export function hasAgentRights({ access }: Endpoint): boolean {
  return access === undefined || access === "agent";
}

/** One connection to NATS. Once made, it reconnects for ever. */
export class Link {
  isConnected = true;
  readonly stream: JetStreamClient;
  private readonly observers = new Set<(event: LinkEvent) => void>();
  private readonly warnings = new Map<string, { count: number; loggedAtMs: number }>();

  private constructor(
    readonly nats: NatsConnection,
    readonly manager: JetStreamManager,
    readonly endpoint: Endpoint,
    readonly log: Log,
  ) {
    this.stream = jetstream(nats);
    this.warnOfVersion();
    void this.followStatus();
  }

  static async open(endpoint: Endpoint, name: string, log = SILENT_LOG): Promise<Link> {
    const nats = await connect(optionsFor(endpoint, name)).catch((error) => Promise.reject(explain(error, endpoint)));
    const api = hasAgentRights(endpoint) ? {} : { apiPrefix: subjects.clientApi };
    const manager = await jetstreamManager(nats, { ...api, checkAPI: false, timeout: API_TIMEOUT_MS });
    return new Link(nats, manager, endpoint, log);
  }

  /** Waits for a server that is not up yet. */
  static async openPatiently(endpoint: Endpoint, name: string, log: Log): Promise<Link> {
    for (let tries = 0; ; tries++) {
      try {
        return await Link.open(endpoint, name, log);
      } catch (error) {
        if (error instanceof RefusedError) throw error;
        if (tries % 60 === 0) log.warn({ servers: endpoint.servers }, "waiting for a NATS server to answer");
        await sleep(FIRST_DIAL_RETRY_MS);
      }
    }
  }

  get isClosed(): boolean {
    return this.nats.isClosed();
  }

  get largestMessageBytes(): number {
    return this.nats.info?.max_payload ?? limits.frameBytes;
  }

  observe(observer: (event: LinkEvent) => void): Cancel {
    this.observers.add(observer);
    return () => this.observers.delete(observer);
  }

  /** At most once, like everything in core NATS. */
  publish(subject: string, bytes?: Uint8Array): void {
    if (this.isConnected && !this.isClosed) this.nats.publish(subject, bytes);
  }

  /** Of the subscribers that share a `queue`, one gets each message. */
  subscribe(subject: string, receive: (message: Msg) => void, queue?: string): Cancel {
    if (this.isClosed) return ignore;
    const callback = (error: Error | null, message: Msg): void => {
      try {
        if (error) this.log.error({ subject }, error.message);
        else receive(message);
      } catch (thrown) {
        // An exception here would end the client's read loop, and the process would receive nothing more.
        queueMicrotask(() => {
          throw thrown;
        });
      }
    };
    const subscription = this.nats.subscribe(subject, { callback, queue });
    return () => subscription.unsubscribe();
  }

  /** For errors that may come in bursts: logs the first, and then a running count now and then. */
  warnSparingly(text: string, details: object): void {
    const warning = this.warnings.get(text) ?? { count: 0, loggedAtMs: Number.NEGATIVE_INFINITY };
    this.warnings.set(text, warning);
    warning.count++;
    if (performance.now() - warning.loggedAtMs < WARNING_INTERVAL_MS) return;
    warning.loggedAtMs = performance.now();
    this.log.warn({ ...details, count: warning.count }, text);
  }

  /** Resolves when the server has handled all that was sent, or after a timeout. */
  async settle(): Promise<void> {
    if (!this.isConnected || this.isClosed) return;
    await Promise.race([this.nats.flush().catch(ignore), sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]);
  }

  async close(): Promise<void> {
    await this.settle();
    await this.nats.close();
  }

  private async followStatus(): Promise<void> {
    for await (const status of this.nats.status()) {
      if (status.type === "disconnect") {
        this.isConnected = false;
        this.log.warn({ server: status.server }, "lost the connection to NATS; trying again");
        this.tell({ kind: "disconnected" });
      } else if (status.type === "reconnect") {
        this.isConnected = true;
        this.log.warn({ server: status.server }, "connected to NATS again");
        this.warnOfVersion();
        this.tell({ kind: "reconnected" });
      } else if (status.type === "error") {
        const { error } = status;
        this.warnSparingly("NATS reported an error", { cause: error.message });
        if (error instanceof errors.PermissionViolationError) this.tell({ kind: "forbidden", subject: error.subject });
      }
    }
  }

  private warnOfVersion(): void {
    const { version = "", cluster, server_name: server } = this.nats.info ?? {};
    const verdict = judgeNatsVersion(version, { isClustered: Boolean(cluster) });
    const warned = warnedVersions.get(this.endpoint) ?? new Set();
    if (verdict.kind === "fine" || warned.has(`${server} ${version}`)) return;
    warnedVersions.set(this.endpoint, warned.add(`${server} ${version}`));
    this.log.warn({ server }, `${verdict.reason} ${verdict.advice}`);
  }

  private tell(event: LinkEvent): void {
    for (const observer of [...this.observers]) observer(event);
  }
}
