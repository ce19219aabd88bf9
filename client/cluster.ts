import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { WriteResult } from "../agents/ports.ts";
import { ClusterError } from "../protocol/errors.ts";
import type { LedgerRecord } from "../protocol/ledger/records.ts";
import { formatDuration } from "../protocol/units.ts";
import type { Address } from "../protocol/wire/addresses.ts";
import { audienceOf, type Message, type MessageOf } from "../protocol/wire/envelope.ts";
import { type Connection, openConnection } from "../runtime/connection.ts";

const ANSWERS = {
  ClusterQuery: "ClusterResponse",
  NodesQuery: "NodesResponse",
  QueueQuery: "QueueResponse",
  JobsQuery: "JobsResponse",
  JobQuery: "JobResponse",
  OutputQuery: "OutputResponse",
  MigrateCommand: "MoveReport",
  DrainCommand: "MoveReport",
  RebalanceCommand: "MoveReport",
  RemoveNodeCommand: "RemoveNodeResponse",
} as const;
type QuestionType = keyof typeof ANSWERS;
export type Question<Type extends QuestionType = QuestionType> = MessageOf<Type>;
export type Answer<Type extends QuestionType> = MessageOf<(typeof ANSWERS)[Type]>;

/** Longer than it takes a standby to replace a master, at the default heartbeat. */
const DEFAULT_TIMEOUT_MS = 15_000;
/** The timeout of a long poll. A poll to a master that dies is lost for this long. */
export const HOLD_MS = 2_000;
const FIRST_REPEAT_MS = 200;
const MAX_REPEAT_MS = 2_000;
const WORRYING_SILENCE_MS = 3_000;
const CHECK_STORE_AFTER_MS = 500;
/** A master that cannot renew its lease in the ledger answers nothing. Nodes need no ledger. */
const FOR_MASTERS: readonly QuestionType[] = ["ClusterQuery", "NodesQuery", "QueueQuery", "JobsQuery", "JobQuery"];
const NO_MASTER_ADVICE = "if no master runs and no node may stand in by policy.standIn, start one";

export interface ConnectOptions {
  /** One NATS URL, or several with commas between them. Default: `HAGGLE_SERVER`, else those in the credentials. */
  readonly server?: string;
  /** The path of a credentials file. Default: `HAGGLE_CREDS`, else the cluster recorded in `HAGGLE_HOME`. */
  readonly creds?: string;
  /** How long to repeat a request that nobody answers. Default: 15 s. */
  readonly patienceMs?: number;
  /** Called with a sentence about a fault that the client is retrying through, and once for each warning about a job. */
  readonly onNotice?: (text: string) => void;
}

export interface AskOptions {
  /** Who is asked, in the user's words: `node a-node-1`. */
  readonly whom: string;
  /** How long the agent may hold the question before it answers. */
  readonly holdMs?: number;
  readonly patienceMs?: number;
  /** Questions that share an id are one request, which the agent carries out once. */
  readonly id?: string;
  readonly signal?: AbortSignal;
}

interface OpenQuestion {
  readonly type: QuestionType;
  answer(message: Message): void;
  fail(error: Error): void;
}

/** Nobody answered in time. What was asked for may still happen. */
export class SilenceError extends ClusterError {}

/** The agent is there, but has stopped doing its job, and says why. */
export class StoppedError extends SilenceError {}

/** For `catch`: turns a timeout into undefined, where the caller can do without the answer. */
export function unlessSilent(error: unknown): undefined {
  if (error instanceof SilenceError) return undefined;
  throw error;
}

/** Queries to agents and writes to the ledger, retried until they are answered or time out. */
export class Cluster {
  readonly connection: Connection;
  readonly notice: (text: string) => void;
  readonly #asking = new Map<string, OpenQuestion>();
  readonly #silent = new Set<string>();
  readonly #server: string;
  #storeCheck: Promise<string | undefined> | undefined;
  #storeFault: string | undefined;
  #closed: ClusterError | undefined;
  readonly patienceMs: number;

  static async open(options: ConnectOptions): Promise<Cluster> {
    return new Cluster(await openConnection(options), options);
  }

  constructor(connection: Connection, { patienceMs = DEFAULT_TIMEOUT_MS, onNotice = () => {} }: ConnectOptions) {
    this.connection = connection;
    this.#server = `the NATS server at ${connection.servers.join(", ")}`;
    this.notice = onNotice;
    this.patienceMs = patienceMs;
    connection.bus.listen(connection.name, ({ id = "", message }) => this.#asking.get(id)?.answer(message));
    connection.onForbidden((error, audience) => {
      for (const { type, fail } of this.#asking.values()) if (audienceOf(type) === audience) fail(error);
    });
  }

  /** Repeats the question until it is answered. */
  ask<Asked extends Question>(to: Address, question: Asked, options: AskOptions): Promise<Answer<Asked["type"]>> {
    const { whom, holdMs = 0, patienceMs = this.patienceMs, id = randomUUID(), signal } = options;
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      signal?.throwIfAborted();
      let timer: NodeJS.Timeout | undefined;
      const finish = (): void => {
        clearTimeout(timer);
        this.#asking.delete(id);
        signal?.removeEventListener("abort", abort);
      };
      const fail = (error: unknown): void => {
        finish();
        reject(error);
      };
      const abort = (): void => fail(signal?.reason);
      const blameStore = (fault: string | undefined): void => {
        if (fault === undefined || this.#asking.get(id)?.fail !== fail) return;
        if (Number.isFinite(patienceMs)) fail(new SilenceError(`${whom} does not answer, because ${fault}`));
        else this.#noteStoreFault(fault);
      };
      const send = (silentMs: number): void => {
        if (silentMs >= patienceMs) {
          const silence = `${this.#culprit(whom)} did not answer within ${formatDuration(patienceMs)}`;
          fail(new SilenceError(this.#lacksMaster(question) ? `${silence}; ${NO_MASTER_ADVICE}` : silence));
          return;
        }
        if (silentMs >= CHECK_STORE_AFTER_MS + holdMs && FOR_MASTERS.includes(question.type)) {
          void this.#checkStore().then(blameStore);
        }
        if (silentMs >= WORRYING_SILENCE_MS + holdMs) this.#noteSilence(whom, this.#lacksMaster(question));
        const waitMs = holdMs + Math.min(FIRST_REPEAT_MS + silentMs, MAX_REPEAT_MS, patienceMs - silentMs);
        timer = setTimeout(send, waitMs, silentMs + waitMs);
        this.connection.bus.send({ from: this.connection.name, to, id, message: question });
      };
      signal?.addEventListener("abort", abort);
      const answer = (message: Message): void => {
        if (message.type === "ErrorResponse") {
          // A caller with no timeout also waits for a stopped agent to be upgraded.
          if (Number.isFinite(patienceMs)) fail(new StoppedError(message.problem));
          else if (!this.#silent.has(whom)) this.notice(`${message.problem}; still waiting`);
          this.#silent.add(whom);
        }
        if (message.type !== ANSWERS[question.type]) return;
        finish();
        if (FOR_MASTERS.includes(question.type)) this.#storeFault = undefined;
        this.#silent.delete(whom);
        this.#silent.delete(this.#server);
        resolve(message as Answer<Asked["type"]>);
      };
      this.#asking.set(id, { type: question.type, answer, fail });
      send(0);
    });
  }

  /** Without a connection, report that rather than the agent. */
  #culprit(whom: string): string {
    return this.connection.isConnected() ? whom : this.#server;
  }

  #lacksMaster({ type }: Question): boolean {
    return FOR_MASTERS.includes(type) && this.connection.isConnected();
  }

  #checkStore(): Promise<string | undefined> {
    this.#storeCheck ??= this.connection.findStoreFault().finally(() => {
      this.#storeCheck = undefined;
    });
    return this.#storeCheck;
  }

  #noteStoreFault(fault: string): void {
    if (this.#storeFault !== fault) this.notice(`still waiting, because ${fault}`);
    this.#storeFault = fault;
  }

  #noteSilence(asked: string, lacksMaster = false): void {
    const whom = this.#culprit(asked);
    const advice = lacksMaster ? ` (${NO_MASTER_ADVICE})` : "";
    if (!this.#silent.has(whom)) this.notice(`${whom} does not answer; still trying${advice}`);
    this.#silent.add(whom);
  }

  /** Repeats the write until its outcome is known. A conflict may be with an earlier try of the same write. */
  async write(
    record: LedgerRecord,
    expectedRevision: number | undefined,
  ): Promise<Extract<WriteResult, { status: "written" | "conflict" }>> {
    const deadlineMs = performance.now() + this.patienceMs;
    let fault: string | undefined;
    do {
      if (this.#closed) throw this.#closed;
      const result = await new Promise<WriteResult>((done) =>
        this.connection.ledger.write(record, expectedRevision, done),
      );
      if (result.status === "refused") throw new ClusterError(`the ledger refused the write: ${result.detail}`);
      if (result.status !== "unknown") return result;
      // Not awaited: with a server down the check is slow, and the next try may well succeed.
      void this.#checkStore().then((found) => {
        fault ??= found;
      });
      await sleep(FIRST_REPEAT_MS);
      if (fault) throw new SilenceError(fault);
      // It is masters that create the ledger.
      this.#noteSilence("the ledger", this.connection.isConnected());
    } while (performance.now() < deadlineMs);
    throw new SilenceError(`${this.#culprit("the ledger")} did not answer within ${formatDuration(this.patienceMs)}`);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = new ClusterError("the client is closed");
    for (const { fail } of this.#asking.values()) fail(this.#closed);
    await this.connection.close();
  }
}
