import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Packr } from "msgpackr";
import { z } from "zod";
import type { Ticket } from "../../../agents/driver.ts";
import type { Cancel } from "../../../agents/ports.ts";
import { messageOf } from "../../../protocol/errors.ts";
import { errorCodeOf } from "../../private-files.ts";
import type { Bulk } from "./bulk.ts";

// The conversation between the two drivers of a move. The source numbers its requests and sends one at a time, so
// that a repeat is easy to spot. Request 0 only asks whether the target is still there.

const WIRE_VERSION = 1;
const ANSWER_WITHIN_MS = 4_000;
const TRIES = 4;
const RETRY_AFTER_MS = 200;

const packr = new Packr({ useRecords: false });
const ticketSchema = z.object({ node: z.string(), token: z.string() });
const requestSchema = z.object({
  version: z.literal(WIRE_VERSION),
  token: z.string(),
  number: z.number(),
  body: z.unknown().optional(),
});
const answerSchema = z.object({ error: z.string().optional(), body: z.unknown().optional() });

/** The target's end of one transfer. */
export interface Receiver {
  /** Answers the source's requests, once each and in order. */
  answer(request: unknown): Promise<unknown>;
  abandon(): void;
}

interface Expected {
  readonly receiver: Receiver;
  last: { readonly number: number; readonly answer: Promise<unknown> };
}

/** The target's side: the arrivals that this node expects, by the token in their ticket. */
export class Arrivals {
  private readonly expected = new Map<string, Expected>();
  private stopServing: Cancel | undefined;

  constructor(
    private readonly bulk: Bulk,
    private readonly nodeName: string,
    /** Called, before the source hears of it, when the system refuses an arrival something. */
    private readonly onSystemError: () => Promise<void>,
  ) {}

  /** `take` ends the conversation, and gives the receiver unless that has been abandoned. */
  expect<R extends Receiver>(key: string, open: (arrivalKey: string) => R): { ticket: Ticket; take(): R | undefined } {
    const token = randomUUID();
    const receiver = open(`${key}-${token.slice(0, 8)}`);
    this.expected.set(token, { receiver, last: { number: 0, answer: Promise.resolve() } });
    this.stopServing ??= this.bulk.serve(this.nodeName, (data) =>
      this.answer(data).then(
        (body) => packr.pack({ body }),
        async (error) => {
          if (errorCodeOf(error) !== undefined) await this.onSystemError();
          return packr.pack({ error: messageOf(error) });
        },
      ),
    );
    return { ticket: { node: this.nodeName, token }, take: () => (this.remove(token) ? receiver : undefined) };
  }

  abandonAll(): void {
    for (const [token, { receiver }] of this.expected) {
      this.remove(token);
      receiver.abandon();
    }
  }

  private remove(token: string): boolean {
    const wasExpected = this.expected.delete(token);
    if (this.expected.size === 0) {
      this.stopServing?.();
      this.stopServing = undefined;
    }
    return wasExpected;
  }

  private async answer(data: Uint8Array): Promise<unknown> {
    const request = requestSchema.safeParse(packr.unpack(data)).data;
    if (!request) throw new Error("it does not understand this version's requests");
    const { token, number, body } = request;
    const expected = this.expected.get(token);
    if (!expected) throw new Error("it no longer expects the task");
    if (number === expected.last.number + 1) {
      expected.last = { number, answer: expected.last.answer.then(() => expected.receiver.answer(body)) };
    }
    if (number !== expected.last.number) throw new Error("a request came out of turn");
    return expected.last.answer;
  }
}

interface ReachedTarget {
  ask(body: unknown): Promise<unknown>;
  /** The quickest round trip so far. */
  latencyMs(): number;
}

/** The source's side. Resolves once the target has answered, so that no task is halted for a target that is gone. */
export async function reachTarget(bulk: Bulk, ticket: Ticket, signal: AbortSignal): Promise<ReachedTarget> {
  const { node, token } = ticketSchema.parse(ticket);
  let number = 0;
  let latencyMs = Number.POSITIVE_INFINITY;
  const ask = async (body: unknown): Promise<unknown> => {
    const data = packr.pack({ version: WIRE_VERSION, token, number: number++, body });
    for (let tries = 0; tries < TRIES; tries++) {
      if (tries > 0) await sleep(RETRY_AFTER_MS * tries);
      signal.throwIfAborted();
      const askedAtMs = performance.now();
      const reply = await bulk.request(node, data, ANSWER_WITHIN_MS).catch(() => undefined);
      if (!reply) continue;
      latencyMs = Math.min(latencyMs, performance.now() - askedAtMs);
      const answer = answerSchema.parse(packr.unpack(reply));
      if (answer.error !== undefined) throw new Error(`${node}: ${answer.error}`);
      return answer.body;
    }
    throw new Error(`${node} does not answer`);
  };
  await ask(undefined);
  return { ask, latencyMs: () => latencyMs };
}
