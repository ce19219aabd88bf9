import { ledgerKeys } from "../../protocol/ledger/records.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import { encodeFrame } from "../../protocol/wire/codec.ts";
import { audienceOf } from "../../protocol/wire/envelope.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { foundNoListener } from "./failures.ts";
import type { Link } from "./link.ts";
import { streams } from "./streams.ts";

// Brokers and standbys write nothing to the ledger, but the server knows that they listen. Both need an agent's rights.

const NO_LISTENER_WITHIN_MS = 500;

/** Sends a frame with no message in it, which only the lack of a listener answers. */
export function hasBroker({ nats }: Link, cell: string): Promise<boolean> {
  const subject = subjects.message(audienceOf("NodeReport"), groups.brokers(cell));
  return nats.request(subject, encodeFrame([]), { timeout: NO_LISTENER_WITHIN_MS }).then(
    () => true,
    (error) => !foundNoListener(error),
  );
}

/** Each local master, leading or standing by, watches its cell's lease. */
export async function countLocalMasters(link: Link, cells: readonly string[]): Promise<Map<string, number>> {
  const watched: (string | undefined)[] = [];
  for await (const { config, push_bound } of link.manager.consumers.list(streams.cluster)) {
    if (push_bound) watched.push(config.filter_subject);
  }
  const filterOf = (cell: string): string => subjects.ledgerPrefix(ledgerKeys.cellLease(cell));
  return new Map(cells.map((cell) => [cell, watched.filter((filter) => filter === filterOf(cell)).length]));
}
