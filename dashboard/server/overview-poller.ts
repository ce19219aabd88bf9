import { setTimeout as sleep } from "node:timers/promises";
import { Cluster } from "../../client/cluster.ts";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { type EndpointOptions, openConnection } from "../../runtime/connection.ts";
import type { ConnectionStatus, Overview } from "../views.ts";
import { ClusterReader } from "./cluster-reader.ts";

const READ_EVERY_MS = 1_000;
/** With no page open, it reads only to keep its charts going. */
const UNWATCHED_READ_EVERY_MS = 5_000;
const TIMEOUT_MS = 4_000;

/** Keeps one overview fresh for all open pages, and connects again whenever the cluster goes away. */
export class OverviewPoller {
  status: ConnectionStatus = { servers: [] };
  overview: Overview | undefined;
  private connected: ClusterReader | undefined;
  private watchedAtMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly endpoint: EndpointOptions,
    private readonly onNotice: (text: string) => void,
  ) {}

  get reader(): ClusterReader {
    if (this.connected) return this.connected;
    throw new ClusterError(this.status.problem ?? "not connected yet");
  }

  /** A page has asked for something. */
  noteRequest(): void {
    this.watchedAtMs = performance.now();
  }

  /** Throws if the options are wrong. A cluster that is away is waited for. */
  async connect(): Promise<void> {
    try {
      const connection = await openConnection(this.endpoint, "viewer");
      await this.connected?.cluster.close();
      this.connected = new ClusterReader(new Cluster(connection, { patienceMs: TIMEOUT_MS }));
      this.connected.followTrace().catch((error) => this.onNotice(`cannot follow the trace: ${messageOf(error)}`));
      this.status = { ...this.status, servers: connection.servers };
    } catch (error) {
      if (!(error instanceof ClusterError)) throw error;
      this.setProblem(error.message);
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    for (let beganAtMs = Number.NEGATIVE_INFINITY; !signal.aborted; ) {
      const nowMs = performance.now();
      const isWatched = nowMs - this.watchedAtMs < UNWATCHED_READ_EVERY_MS;
      if (isWatched || this.status.problem || nowMs - beganAtMs >= UNWATCHED_READ_EVERY_MS) {
        beganAtMs = nowMs;
        await this.refresh().catch((error) => this.setProblem(messageOf(error)));
      }
      await sleep(Math.max(READ_EVERY_MS / 10, nowMs + READ_EVERY_MS - performance.now()));
    }
  }

  private async refresh(): Promise<void> {
    // A `dev` that starts again may have another port, which only a new connection finds.
    if (!this.connected?.cluster.connection.isConnected()) await this.connect();
    if (!this.connected?.cluster.connection.isConnected()) return;
    this.overview = await this.connected.read();
    this.setProblem(undefined);
    this.status = { ...this.status, readAtMs: this.overview.now.atMs };
  }

  private setProblem(problem: string | undefined): void {
    if ((problem === undefined) !== (this.status.problem === undefined)) {
      this.onNotice(problem === undefined ? "the cluster answers" : `waiting for the cluster: ${problem}`);
    }
    this.status = { ...this.status, problem };
  }
}
