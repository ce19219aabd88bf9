import { z } from "zod";
import type { Cancel } from "../../agents/ports.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { hasApiCode } from "./failures.ts";
import { hasAgentRights, type Link } from "./link.ts";
import { askServers, expectedServerCount, type ServerReport } from "./server-reports.ts";

const QUICK_ANSWER_MS = 250;
const ANSWER_WITHIN_MS = 1_000;
const PROBE_WITHIN_MS = 500;
const PROBE_EVERY_MS = 1_000;
/** In the output stream. No stay has this key. */
export const PROBE_SUBJECT = subjects.outputTails.replace(">", "~probe");
/** Clients may send to it, as to any query's subject. No agent has this address. */
const LIMIT_QUERY_SUBJECT = subjects.messagesFor("query").replace("*", "~store-limit");
const AT_LIMIT = "at-limit";
/** The account's limit, and the server's. */
const LIMIT_CODES = [10_002, 10_023, 10_047];
/** What a server in a cluster does when it runs out of disk. Those that report to Haggle all start with JetStream on. */
const TURNED_OFF = /JetStream not enabled/;

export const OUT_OF_SPACE = /no space left|quota exceeded/i;
export const HOW_TO_FREE_DISK = "free some room, and restart the NATS server unless haggle dev runs it";
export const HOW_TO_RAISE_LIMIT =
  'run "haggle init --upgrade" in each NATS server\'s folder, or raise max_file_store in its nats.conf, and restart it';
export const STORE_AT_LIMIT = `the ledger's disk is full, or NATS may use no more of it: ${HOW_TO_RAISE_LIMIT}`;

const healthSchema = z.object({ status: z.string(), error: z.string().optional() });
export type HealthReport = ServerReport<z.infer<typeof healthSchema>>;

/** A server that Haggle did not configure gives none. */
export function askHealth(link: Link, withinMs: number): Promise<HealthReport[]> {
  return askServers(link, subjects.serverHealth, healthSchema, withinMs);
}

/** Such a server takes no writes until it is restarted, and shows why only in its log and its health report. */
export function isOutOfSpace({ data: { error = "" } }: HealthReport): boolean {
  return OUT_OF_SPACE.test(error) || TURNED_OFF.test(error);
}

/** The store's folder, if the report gives it away, and the server. */
export function diskOf({ server, data: { error = "" } }: HealthReport): string {
  if (TURNED_OFF.test(error)) return `NATS server ${server.name} has turned JetStream off`;
  const folder = /\b(?:write|open|mkdir|sync) (?!error)(.+?)\/jetstream\//.exec(error)?.[1];
  return `${folder ? `${folder} on ` : ""}NATS server ${server.name}`;
}

/** Whether most of the servers that answer at once have run out of disk. */
export async function areDisksFull(link: Link): Promise<boolean> {
  const reports = await askHealth(link, QUICK_ANSWER_MS);
  return 2 * reports.filter(isOutOfSpace).length > reports.length;
}

/** A server at its `max_file_store` reports good health. Only a write shows it. */
async function isWriteRefused(link: Link): Promise<boolean> {
  try {
    const { stream } = await link.stream.publish(PROBE_SUBJECT, "", { timeout: PROBE_WITHIN_MS, retries: 1 });
    await link.manager.streams.purge(stream, { filter: PROBE_SUBJECT });
    return false;
  } catch (error) {
    return hasApiCode(error, ...LIMIT_CODES);
  }
}

/** Makes that write for clients, which may not. It needs no lease, so it goes on when no master can lead. */
export function answerLimitQueries(link: Link): Cancel {
  let last: { atMs: number; isRefused: Promise<boolean> } | undefined;
  return link.subscribe(LIMIT_QUERY_SUBJECT, ({ reply }) => {
    const atMs = performance.now();
    if (!last || atMs - last.atMs > PROBE_EVERY_MS) last = { atMs, isRefused: isWriteRefused(link) };
    void last.isRefused.then((isRefused) => reply && link.publish(reply, Buffer.from(isRefused ? AT_LIMIT : "ok")));
  });
}

/** Undefined if no agent answers. */
export function isStoreAtLimit(link: Link): Promise<boolean | undefined> {
  if (hasAgentRights(link.endpoint)) return isWriteRefused(link);
  return link.nats.request(LIMIT_QUERY_SUBJECT, "", { timeout: 2 * PROBE_WITHIN_MS }).then(
    (answer) => answer.string() === AT_LIMIT,
    () => undefined,
  );
}

/** Why the ledger takes no writes, and what to do, if its disk is the cause. */
export async function findStoreFault(link: Link): Promise<string | undefined> {
  if (!link.isConnected || link.isClosed) return undefined;
  const reports = await askHealth(link, ANSWER_WITHIN_MS);
  const full = reports.filter(isOutOfSpace);
  const hasMajority = 2 * (reports.length - full.length) > expectedServerCount(link);
  if (full.length > 0 && !hasMajority)
    return `the ledger's disk is full (${full.map(diskOf).join(", ")}): ${HOW_TO_FREE_DISK}`;
  return (await isStoreAtLimit(link)) ? STORE_AT_LIMIT : undefined;
}
