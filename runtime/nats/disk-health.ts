import { subjects } from "../../protocol/subjects.ts";
import type { Link } from "./link.ts";

const ANSWER_WITHIN_MS = 250;

export const OUT_OF_SPACE = /no space left|quota exceeded/i;

/**
 * Whether most of the servers have run out of disk. Such a server stops answering writes until it is restarted, and
 * says why only in its log and in its health report.
 */
export async function areDisksFull({ nats }: Link): Promise<boolean> {
  const wait = nats.info?.cluster ? { strategy: "timer" as const } : { strategy: "count" as const, maxMessages: 1 };
  let margin = 0;
  try {
    for await (const report of await nats.requestMany(subjects.serverHealth, "", {
      ...wait,
      maxWait: ANSWER_WITHIN_MS,
    })) {
      margin += OUT_OF_SPACE.test(report.string()) ? 1 : -1;
    }
  } catch {
    // A server that Haggle did not configure gives no report.
  }
  return margin > 0;
}
