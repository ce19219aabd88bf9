import { fromToken } from "../../protocol/wire/subjects.ts";
import type { RawRecord } from "../nats/stored.ts";

/** The streams in a backup, in the order in which they are read. */
export const AREAS = ["journal", "inbox", "cluster", "registry", "output"] as const;
type Area = (typeof AREAS)[number];

/** What a record's subject says of it. That holds in every version of the record. */
export interface RecordLocation {
  readonly area: Area;
  readonly kind: "job" | "queue" | "cell-lease" | "global-lease" | "other";
  /** Of a queue's settings, journal or inbox. */
  readonly queue?: string;
}

const CLUSTER_KINDS = new Map<string, RecordLocation["kind"]>([
  ["queue", "queue"],
  ["cell", "cell-lease"],
  ["global", "global-lease"],
]);

/** Nothing for a subject that none of these streams takes. */
export function placeOf(subject: string): RecordLocation | undefined {
  const tokens = subject.split(".");
  const [root, part, area, first, second = ""] = tokens;
  if (root !== "haggle" || tokens.some((token) => /^[*>]?$|\s/.test(token))) return undefined;
  if (part === "output" && area !== undefined) return { area: "output", kind: "other" };
  if (part !== "ledger" || first === undefined) return undefined;
  if (area === "journal") return { area, kind: "other", queue: fromToken(first) };
  if (area === "inbox") return { area, kind: second === "job" ? "job" : "other", queue: fromToken(first) };
  if (area === "registry") return { area, kind: "other" };
  if (area !== "cluster") return undefined;
  const kind = CLUSTER_KINDS.get(first) ?? "other";
  return { area, kind, queue: kind === "queue" ? fromToken(second) : undefined };
}

export interface BackupSummary {
  readonly createdAt: string;
  readonly queues: number;
  readonly jobs: number;
  readonly outputTails: number;
}

export class RecordCounter {
  readonly counts = { queues: 0, jobs: 0, outputTails: 0 };

  add({ subject }: RawRecord): void {
    const place = placeOf(subject);
    if (place?.kind === "queue") this.counts.queues++;
    else if (place?.kind === "job") this.counts.jobs++;
    else if (place?.area === "output") this.counts.outputTails++;
  }
}
