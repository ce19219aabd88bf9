import { z } from "zod";
import type { Link } from "./link.ts";

/** Where agents may ask for the servers' JetStream settings and use. */
export const STORE_REPORT_SUBJECT = "haggle.store";

const MIN_CLUSTER_SERVERS = 3;

const serverSchema = z.object({ name: z.string(), ver: z.string(), time: z.string() });

export interface ServerReport<Data> {
  readonly server: z.infer<typeof serverSchema>;
  readonly data: Data;
  /** By this machine's clock. The server's time was read between the two. */
  readonly askedAtMs: number;
  readonly answeredAtMs: number;
}

export function expectedServerCount({ nats, endpoint }: Link): number {
  return nats.info?.cluster ? Math.max(MIN_CLUSTER_SERVERS, endpoint.servers.length) : 1;
}

/** The answers, by name, of the servers whose configuration lets these credentials ask. */
export async function askServers<Data>(
  link: Link,
  subject: string,
  dataSchema: z.ZodType<Data>,
  withinMs: number,
): Promise<ServerReport<Data>[]> {
  const wait = { strategy: "count" as const, maxMessages: expectedServerCount(link), maxWait: withinMs };
  const schema = z.object({ server: serverSchema, data: dataSchema });
  const reports: ServerReport<Data>[] = [];
  const askedAtMs = Date.now();
  try {
    for await (const answer of await link.nats.requestMany(subject, "", wait)) {
      const { data: report } = schema.safeParse(answer.json());
      if (report) reports.push({ ...report, askedAtMs, answeredAtMs: Date.now() } as ServerReport<Data>);
    }
  } catch {
    // Nobody listens.
  }
  return reports.sort((left, right) => left.server.name.localeCompare(right.server.name));
}

const storeSchema = z.object({
  storage: z.number(),
  config: z.object({ max_storage: z.number(), store_dir: z.string(), sync_always: z.boolean().optional() }),
});
export type StoreReport = ServerReport<z.infer<typeof storeSchema>>;

export function askStores(link: Link, withinMs: number): Promise<StoreReport[]> {
  return askServers(link, STORE_REPORT_SUBJECT, storeSchema, withinMs);
}
