import { z } from "zod";
import { capabilitiesSchema, softwareShape } from "../compat/release.ts";
import { resourcesSchema } from "../resources.ts";
import { jobSchema } from "../spec/job.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "../spec/scalars.ts";
import { conditionShape, departureSchema, endingSchema } from "../stay.ts";

// What the ledger stores.

export const stateSchema = z.enum(["pending", "running", "succeeded", "failed", "cancelled"]);
/** Of a task or a job. */
export type State = z.infer<typeof stateSchema>;

export function isFinal(state: State): boolean {
  return state !== "pending" && state !== "running";
}

const stayRecordSchema = z.object({
  attempt: countSchema,
  move: countSchema,
  cell: nameSchema,
  /** Unknown while a negotiation is choosing it. */
  node: nameSchema.optional(),
  /** `silent` and no `ending`: the job waits for the node. `silent` with one: the stay was given up as lost. */
  phase: z.enum(["placing", "running", "silent", "ended"]),
  startedAtMs: z.number().optional(),
  endedAtMs: z.number().optional(),
  ending: endingSchema.optional(),
  departure: departureSchema.optional(),
  ...conditionShape,
});
export type StayRecord = Readonly<z.infer<typeof stayRecordSchema>>;

/** It runs, is not suspended, and passes its health check if it has one. */
export function isReady({ phase, isUnready, yieldedToMillis }: StayRecord): boolean {
  return phase === "running" && !isUnready && yieldedToMillis !== 0;
}

/** The whole state of one task. A later record replaces an earlier one. A task that was never launched has none. */
export const taskRecordSchema = z.object({
  job: jobIdSchema,
  index: countSchema,
  state: stateSchema,
  attempts: countSchema,
  /** Endings that cost a retry. For a service: short runs in a row, which set its back-off. */
  failures: countSchema,
  /** Oldest first. Those without an `ending` are open. */
  stays: z.array(stayRecordSchema),
});
export type TaskRecord = Readonly<z.infer<typeof taskRecordSchema>>;

const NO_STAYS: readonly StayRecord[] = [];

function isOpen({ ending }: StayRecord): boolean {
  return ending === undefined;
}

export function openStaysOf({ stays }: TaskRecord): readonly StayRecord[] {
  if (stays.every(isOpen)) return stays;
  return stays.some(isOpen) ? stays.filter(isOpen) : NO_STAYS;
}

/** What has been decided about a job as a whole. */
const jobRecordSchema = z.object({
  id: jobIdSchema,
  /** Every job in its `after` has succeeded. */
  released: z.boolean(),
  /** Until then, once some have: the others. Retention may erase a parent long before the last one ends. */
  awaited: z.array(jobIdSchema).optional(),
  /** Why it was cancelled. Its waiting tasks are cancelled with it, and need no record each. */
  cancellation: z.string().optional(),
  end: z.object({ state: stateSchema, atMs: z.number() }).optional(),
  /** Retention has erased it. Its rows are void, as a submission key can bring its id back. */
  erased: z.boolean().optional(),
});
export type JobRecord = Readonly<z.infer<typeof jobRecordSchema>>;

/** One batch in a queue's journal. An empty batch is a claim: it fences off the earlier owner. */
const journalRecordSchema = z.object({
  kind: z.literal("journal"),
  queue: nameSchema,
  /** Lets a writer recognise its own batch when the answer to a write was lost. */
  writeId: z.string(),
  jobs: z.array(jobRecordSchema),
  tasks: z.array(taskRecordSchema),
  /** What the jobs of its rows require. A master that lacks any of it must not take the queue over. */
  requires: capabilitiesSchema.optional(),
  /** A backup is being restored. The queue is not served until this batch has been erased. */
  isRestoring: z.boolean().optional(),
});
export type JournalRecord = z.infer<typeof journalRecordSchema>;

/** Starts the `writeId` of the empty batch that ends a restore. Nodes may run tasks that the rows before it lack. */
export const RESTORED_WRITE_ID = "restored/";

const lease = {
  holder: nameSchema,
  /** New at each start of the holder. */
  incarnation: z.string(),
  /** Its time-outs follow from this, whatever the reader's own setting. */
  heartbeatMs: durationMsSchema,
  /** The holder left, or was found silent. */
  vacant: z.boolean(),
  /** If a node holds it for want of a dedicated master: the name of its agent for that role. */
  standIn: nameSchema.optional(),
  ...softwareShape,
};

const cellLeaseSchema = z.object({
  kind: z.literal("cell-lease"),
  cell: nameSchema,
  term: countSchema,
  /** A dedicated master is waiting for the stand-in to give the lease up. This is the revision that it marked so. */
  recalledRevision: countSchema.optional(),
  ...lease,
});
export type CellLease = z.infer<typeof cellLeaseSchema>;

const globalLeaseSchema = z.object({ kind: z.literal("global-lease"), queues: z.array(nameSchema), ...lease });
export type GlobalLease = z.infer<typeof globalLeaseSchema>;

/** Stand-ins compete for the one global lease of this holder, so only one of them leads. No agent has this name. */
export const STAND_IN_HOLDER = "@stand-in";

/** The name of the agent that holds the lease. */
export function masterOf({ holder, standIn }: CellLease | GlobalLease): string {
  return standIn ?? holder;
}

const amountsSchema = resourcesSchema.partial();
export const quotaSchema = z.object({
  production: amountsSchema.optional(),
  batch: amountsSchema.optional(),
  "best-effort": amountsSchema.optional(),
});
export type Quota = z.infer<typeof quotaSchema>;

const queueRecordSchema = z.object({
  kind: z.literal("queue"),
  name: nameSchema,
  share: z.number().min(0).max(1).optional(),
  /** The most that its unfinished jobs may ask for, by priority. */
  quota: quotaSchema.optional(),
  /** When the quota was last changed. Jobs that were submitted earlier are not judged by it. */
  quotaSinceMs: z.number().optional(),
  /** Queues go to global masters round-robin in this order. A new queue goes last, so that it moves no other. */
  position: countSchema,
});
export type QueueRecord = z.infer<typeof queueRecordSchema>;

/** The machine that a node's name belongs to. */
const nodeRecordSchema = z.object({
  kind: z.literal("node"),
  cell: nameSchema,
  name: nameSchema,
  identity: z.string(),
});

export const ledgerRecordSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("job"), job: jobSchema }),
  z.object({ kind: z.literal("cancel"), queue: nameSchema, job: jobIdSchema }),
  queueRecordSchema,
  cellLeaseSchema,
  globalLeaseSchema,
  journalRecordSchema,
  nodeRecordSchema,
]);
export type LedgerRecord = z.infer<typeof ledgerRecordSchema>;

/** Parts of any text. A journal's key keeps every record written to it; every other key keeps the last. */
export type LedgerKey = readonly string[];

export const ledgerKeys = {
  /** What clients write for one queue. */
  inbox: (queue: string): LedgerKey => ["inbox", queue],
  job: (queue: string, job: string): LedgerKey => ["inbox", queue, "job", job],
  cancel: (queue: string, job: string): LedgerKey => ["inbox", queue, "cancel", job],
  /** Queue settings and leases. */
  cluster: ["cluster"] as LedgerKey,
  queues: ["cluster", "queue"] as LedgerKey,
  queue: (name: string): LedgerKey => ["cluster", "queue", name],
  cellLease: (cell: string): LedgerKey => ["cluster", "cell", cell],
  globalLeases: ["cluster", "global"] as LedgerKey,
  globalLease: (master: string): LedgerKey => ["cluster", "global", master],
  journal: (queue: string): LedgerKey => ["journal", queue],
  nodes: (cell: string): LedgerKey => ["registry", "node", cell],
  node: (cell: string, name: string): LedgerKey => ["registry", "node", cell, name],
} as const;

export function keyOf(record: LedgerRecord): LedgerKey {
  switch (record.kind) {
    case "job":
      return ledgerKeys.job(record.job.spec.task.queue, record.job.id);
    case "cancel":
      return ledgerKeys.cancel(record.queue, record.job);
    case "queue":
      return ledgerKeys.queue(record.name);
    case "cell-lease":
      return ledgerKeys.cellLease(record.cell);
    case "global-lease":
      return ledgerKeys.globalLease(record.holder);
    case "journal":
      return ledgerKeys.journal(record.queue);
    case "node":
      return ledgerKeys.node(record.cell, record.name);
  }
}
