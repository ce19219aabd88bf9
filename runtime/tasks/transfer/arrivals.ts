import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Packr } from "msgpackr";
import { z } from "zod";
import type { Ticket } from "../../../agents/driver.ts";
import type { Cancel } from "../../../agents/ports.ts";
import { messageOf } from "../../../protocol/errors.ts";
import { errorCodeOf } from "../../private-files.ts";
import type { Bulk } from "./bulk.ts";
import type { Arrival } from "./transport.ts";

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

interface Expected {
  readonly token: string;
  readonly arrival: Arrival;
  last: { readonly number: number; readonly answer: Promise<unknown> };
}

/** The target's side: the arrivals that this node expects, by the key of their stay. */
export class Arrivals {
  private readonly expected = new Map<string, Expected>();
  private stopServing: Cancel | undefined;

  constructor(
    private readonly bulk: Bulk,
    private readonly nodeName: string,
    /** Called, before the source hears of it, when the system refuses an arrival something. */
    private readonly onSystemError: () => Promise<void>,
  ) {}

  expect(key: string, prepare: (arrivalKey: string) => Arrival): Ticket {
    const token = this.expected.get(key)?.token ?? randomUUID();
    if (!this.expected.has(key)) {
      const arrival = prepare(`${key}-${token.slice(0, 8)}`);
      this.expected.set(key, { token, arrival, last: { number: 0, answer: Promise.resolve() } });
    }
    this.stopServing ??= this.bulk.serve(this.nodeName, (data) =>
      this.answer(data).then(
        (body) => packr.pack({ body }),
        async (error) => {
          if (errorCodeOf(error) !== undefined) await this.onSystemError();
          return packr.pack({ error: messageOf(error) });
        },
      ),
    );
    return { node: this.nodeName, token };
  }

  take(key: string): Arrival | undefined {
    const arrival = this.expected.get(key)?.arrival;
    this.expected.delete(key);
    if (this.expected.size === 0) {
      this.stopServing?.();
      this.stopServing = undefined;
    }
    return arrival;
  }

  abandonAll(): void {
    for (const key of [...this.expected.keys()]) this.take(key)?.abandon();
  }

  private async answer(data: Uint8Array): Promise<unknown> {
    const request = requestSchema.safeParse(packr.unpack(data)).data;
    if (!request) throw new Error("it does not understand this version's requests");
    const { token, number, body } = request;
    const expected = [...this.expected.values()].find((candidate) => candidate.token === token);
    if (!expected) throw new Error("it no longer expects the task");
    if (number === expected.last.number + 1) {
      expected.last = { number, answer: expected.last.answer.then(() => expected.arrival.answer(body)) };
    }
    if (number !== expected.last.number) throw new Error("a request came out of turn");
    return expected.last.answer;
  }
}

/** The source's side. Resolves once the target has answered, so that no task is halted for a target that is gone. */
export async function reachTarget(
  bulk: Bulk,
  ticket: Ticket,
  signal: AbortSignal,
): Promise<(body: unknown) => Promise<unknown>> {
  const { node, token } = ticketSchema.parse(ticket);
  let number = 0;
  const ask = async (body: unknown): Promise<unknown> => {
    const data = packr.pack({ version: WIRE_VERSION, token, number: number++, body });
    for (let tries = 0; tries < TRIES; tries++) {
      if (tries > 0) await sleep(RETRY_AFTER_MS * tries);
      signal.throwIfAborted();
      const reply = await bulk.request(node, data, ANSWER_WITHIN_MS).catch(() => undefined);
      if (!reply) continue;
      const answer = answerSchema.parse(packr.unpack(reply));
      if (answer.error !== undefined) throw new Error(`${node}: ${answer.error}`);
      return answer.body;
    }
    throw new Error(`${node} does not answer`);
  };
  await ask(undefined);
  return ask;
}
