import { z } from "zod";
import { keyOf } from "../../client/files/check.ts";
import { describeRecord } from "../../client/trace/describe.ts";
import type { TaskId } from "../../protocol/stay.ts";
import type { MessageType } from "../../protocol/wire/envelope.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";
import type { Arrow } from "../views.ts";

const MAX_CHARACTERS = 48_000_000;
const MAX_ARROWS = 300;

const scoresSchema = z.array(z.object({ node: z.string(), score: z.number(), forced: z.boolean() }));

const TONES = new Map<string, Arrow["tone"]>([
  ["TaskMigrationAcceptanceResponse", "agrees"],
  ["TaskMigrationProcessConfirmationResponse", "agrees"],
  ["TaskHandoverResponse", "agrees"],
  ["TaskMigrationRejectionResponse", "refuses"],
  ["TaskMigrationProcessErrorResponse", "refuses"],
  ["NodeUpdate", "report"],
  ["CellUpdate", "report"],
  ["ReportsRecorded", "report"],
  ["ReservationRenewal", "report"],
]);

/** These are sent again and again while a move lasts. The first says all. */
const REPEATED_TYPES: ReadonlySet<string> = new Set<MessageType>(["MigrateCommand", "ReservationRenewal"]);
const REMEMBERED_REPEATS = 1_000;

interface Kept {
  /** Undefined stands for the job as a whole. */
  readonly indexes: readonly (number | undefined)[];
  /** As text a record takes a fraction of the memory, and its size is known. */
  readonly json: string;
}

/** Whether an item of a message's list, such as a launch or a report, is about the task. */
function concerns(item: unknown, task: TaskId): boolean {
  const subject = keyOf(keyOf(item, "report") ?? item, "stay") ?? item;
  const index = keyOf(subject, "index");
  return index === undefined || (index === task.index && (keyOf(subject, "job") ?? task.job) === task.job);
}

/** Draws only what a batch says of one task. */
function arrowOf(record: TraceRecord, task: TaskId): Arrow {
  const { time, type, from, to } = record;
  const body = { ...record.body };
  for (const [name, value] of Object.entries(body)) {
    if (Array.isArray(value)) body[name] = value.filter((item) => concerns(item, task));
  }
  const refuses = body.started === false || (Array.isArray(body.refusals) && body.refusals.length > 0);
  return {
    atMs: time * 1000,
    type,
    // Each command comes from a client of another name, which would take a lane of its own.
    from: type === "MigrateCommand" ? "user" : from,
    to,
    gist: describeRecord({ ...record, about: [], body }),
    tone: refuses ? "refuses" : (TONES.get(type) ?? "plain"),
    scores: scoresSchema.safeParse(body.candidates).data,
  };
}

/** The latest messages about each job. Past its size it forgets those of the job that has been quiet for longest. */
export class MessageLog {
  private readonly byJob = new Map<string, Kept[]>();
  private readonly repeats = new Set<string>();
  private characters = 0;

  constructor(private readonly maxCharacters = MAX_CHARACTERS) {}

  take(record: TraceRecord): void {
    if (this.isRepeat(record)) return;
    const indexesByJob = new Map<string, (number | undefined)[]>();
    for (const { job, index } of record.about) {
      const indexes = indexesByJob.get(job) ?? [];
      indexesByJob.set(job, indexes);
      indexes.push(index);
    }
    for (const [job, indexes] of indexesByJob) {
      // The views of nodes are most of a CellUpdate, and say nothing of a task.
      const json = JSON.stringify({ ...record, about: [], body: { ...record.body, nodes: undefined } });
      const kept = this.byJob.get(job) ?? [];
      this.byJob.delete(job);
      this.byJob.set(job, kept);
      kept.push({ indexes, json });
      this.characters += json.length;
    }
    this.trim();
  }

  of(task: TaskId): { messages: Arrow[]; earlierMessages: number } {
    const kept = (this.byJob.get(task.job) ?? []).filter(
      ({ indexes }) => indexes.includes(task.index) || indexes.includes(undefined),
    );
    const messages = kept.slice(-MAX_ARROWS).map(({ json }) => arrowOf(JSON.parse(json), task));
    messages.sort((left, right) => left.atMs - right.atMs);
    return { messages, earlierMessages: kept.length - messages.length };
  }

  private isRepeat({ type, id }: TraceRecord): boolean {
    if (!REPEATED_TYPES.has(type)) return false;
    const key = `${type} ${id}`;
    if (this.repeats.has(key)) return true;
    if (this.repeats.size >= REMEMBERED_REPEATS) this.repeats.clear();
    this.repeats.add(key);
    return false;
  }

  private trim(): void {
    for (const [job, kept] of this.byJob) {
      if (this.characters <= this.maxCharacters) return;
      // Half at a time, so that one huge job keeps its latest messages.
      for (const { json } of kept.splice(0, Math.ceil(kept.length / 2))) this.characters -= json.length;
      if (kept.length === 0) this.byJob.delete(job);
    }
  }
}
