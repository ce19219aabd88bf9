import { z } from "zod";
import { reportsIn } from "../../client/trace/describe.ts";
import type { MoveRow } from "../../harness/report/shapes.ts";
import { type StayId, type StayReport, stayIdSchema, stayKey } from "../../protocol/stay.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";

const MAX_MOVES = 500;
/** The source renews its reservation every two seconds for as long as the move lasts. */
const SILENCE_MS = 15_000;

const commitSchema = z.object({ assignment: z.object({ stay: stayIdSchema }), forced: z.boolean(), use: z.object({}) });

interface Entry {
  row: MoveRow;
  /** Until its target confirms, a move may still go elsewhere. */
  isReserved: boolean;
  heardAtMs: number;
}

/** The latest moves, pieced together from the messages between their two nodes. */
export class MoveLog {
  /** By the stay at the target, oldest first. */
  private readonly entries = new Map<string, Entry>();

  take(record: TraceRecord): void {
    const { type, body } = record;
    const atMs = record.time * 1000;
    if (type === "TaskMigrationProcessRequest") this.committed(record, atMs);
    if (this.entries.size === 0) return;
    if (type === "NodeUpdate") for (const report of reportsIn(record)) this.reported(report, atMs);
    const stay = body.stay === undefined ? undefined : stayIdSchema.safeParse(body.stay).data;
    const entry = stay && (this.entryAt(stay, record.from) ?? this.entryAt(stay, record.to));
    if (!entry) return;
    entry.heardAtMs = atMs;
    if (type === "TaskMigrationProcessConfirmationResponse" || type === "ReservationRenewal") entry.isReserved = true;
    if (type === "TaskHandoverResponse") this.end(entry, body.started ? "done" : "abandoned", atMs);
    if (type === "ReservationRelease") this.end(entry, "abandoned", atMs);
  }

  /** Newest first. */
  rows(nowMs: number): MoveRow[] {
    const reserved = [...this.entries.values()].filter(({ isReserved }) => isReserved).reverse();
    return reserved.map(({ row, heardAtMs }) =>
      row.state === "moving" && nowMs - heardAtMs > SILENCE_MS ? { ...row, state: "abandoned" } : row,
    );
  }

  private entryAt(stay: StayId, target: string): Entry | undefined {
    const entry = this.entries.get(stayKey(stay));
    return entry?.row.to === target ? entry : undefined;
  }

  private committed({ body, from, to }: TraceRecord, atMs: number): void {
    const commit = body.use === undefined ? undefined : commitSchema.safeParse(body).data;
    if (!commit) return;
    const { stay } = commit.assignment;
    const key = stayKey(stay);
    if (this.entryAt(stay, to)?.row.state === "moving") return;
    const move = { key, job: stay.job, task: stay.index, from, to, forced: commit.forced, beganAtMs: atMs };
    this.entries.delete(key);
    this.entries.set(key, { row: { ...move, state: "moving" }, isReserved: false, heardAtMs: atMs });
    const [oldest] = this.entries.keys();
    if (oldest !== undefined && this.entries.size > MAX_MOVES) this.entries.delete(oldest);
  }

  private reported({ stay, departure, ending }: StayReport, atMs: number): void {
    const entry = departure && this.entryAt({ ...stay, move: departure.move }, departure.to.node);
    if (!entry) return;
    entry.row = { ...entry.row, bytes: departure.measured?.bytes, downtimeMs: departure.measured?.downtimeMs };
    if (ending?.cause === "migrated") this.end(entry, "done", atMs);
  }

  private end(entry: Entry, state: MoveRow["state"], endedAtMs: number): void {
    if (entry.row.state === "moving") entry.row = { ...entry.row, state, endedAtMs };
  }
}
