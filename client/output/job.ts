import { setMaxListeners } from "node:events";
import pLimit from "p-limit";
import { isFinal, type StayRecord, type TaskRecord } from "../../protocol/ledger/records.ts";
import type { JobRef } from "../../protocol/spec/job.ts";
import { compareEpochs, type Epoch } from "../../protocol/stay.ts";
import type { Cluster } from "../cluster.ts";
import type { JobSnapshot } from "../job-snapshot.ts";
import { checkTaskIndex, readPages, watchTasks } from "../watch.ts";
import { type Emit, readStay, type StayReadOptions } from "./stay.ts";

/** Tasks that have ended are read this many at a time. Running ones are all followed at once. */
const ENDED_TASKS_AT_ONCE = 16;

export interface LogOptions {
  /** Only this task, counting from 0. */
  readonly task?: number;
  /** Go on until the task, or the whole job, has ended. */
  readonly follow?: boolean;
  readonly signal?: AbortSignal;
}

/** Reads one task's stays in order, as its record comes to show them. */
class TaskReader {
  #lastRead: Epoch = { attempt: -1, move: 0 };
  record: TaskRecord;
  isBusy = false;

  constructor(record: TaskRecord) {
    this.record = record;
  }

  async catchUp(reading: StayReadOptions): Promise<void> {
    for (let stay = this.#nextStay(); stay?.node !== undefined; stay = this.#nextStay()) {
      const first = stay;
      const { attempt, move } = stay;
      // A stay that has dropped off the record is long over.
      const current = (): StayRecord =>
        this.record.stays.find((each) => compareEpochs(each, first) === 0) ?? {
          ...first,
          ending: { cause: "lost", ranMs: 0 },
        };
      await readStay(reading, { job: this.record.job, index: this.record.index, attempt, move }, stay.node, current);
      this.#lastRead = first;
    }
    this.isBusy = false;
  }

  #nextStay(): StayRecord | undefined {
    return this.record.stays.find((stay) => hasRun(stay) && compareEpochs(stay, this.#lastRead) > 0);
  }
}

function hasRun({ node, startedAtMs, phase }: StayRecord): boolean {
  return node !== undefined && (startedAtMs !== undefined || phase === "running");
}

/** The next few tasks fetch their first piece while they wait for their turn. */
async function readInOrder(reading: StayReadOptions, records: readonly TaskRecord[]): Promise<void> {
  let previous = Promise.resolve();
  await pLimit(ENDED_TASKS_AT_ONCE).map(records, (record) => {
    const turn = previous;
    const emit: Emit = (event) => turn.then(() => reading.emit(event));
    previous = new TaskReader(record).catchUp({ ...reading, emit }).then(() => turn);
    return previous;
  });
}

/** What the tasks have printed so far, one task after another. */
async function copyPresent(reading: StayReadOptions, ref: JobRef, task: number | undefined): Promise<void> {
  const to = task === undefined ? Number.POSITIVE_INFINITY : task + 1;
  for await (const { job, tasks } of readPages(reading.cluster, ref, task ?? 0, to)) {
    checkTaskIndex(job, task);
    await readInOrder(reading, tasks);
  }
}

async function copyUntilEnd(
  reading: StayReadOptions & { signal: AbortSignal },
  ref: JobRef,
  task: number | undefined,
  fail: (error: unknown) => void,
  onSnapshot: (news: JobSnapshot) => void,
): Promise<void> {
  const readers = new Map<number, TaskReader>();
  const finished = new Set<number>();
  const work = new Set<Promise<void>>();
  const inTurn = pLimit(ENDED_TASKS_AT_ONCE);

  const take = (record: TaskRecord): void => {
    if (finished.has(record.index)) return;
    const reader = readers.get(record.index) ?? new TaskReader(record);
    readers.set(record.index, reader);
    reader.record = record;
    if (isFinal(record.state)) {
      finished.add(record.index);
      readers.delete(record.index);
    }
    if (reader.isBusy) return;
    reader.isBusy = true;
    const read = (): Promise<void> => reader.catchUp(reading);
    const job = (isFinal(record.state) ? inTurn(read) : read()).catch(fail).finally(() => work.delete(job));
    work.add(job);
  };

  for await (const news of watchTasks(reading.cluster, ref, reading.signal)) {
    checkTaskIndex(news.job, task);
    onSnapshot(news);
    for (const record of news.tasks) if (task === undefined || record.index === task) take(record);
    if (task !== undefined && finished.has(task)) break;
  }
  await Promise.all(work);
  reading.signal.throwIfAborted();
}

/**
 * Emits a job's output, following each task across its moves and retries. A slow `emit` slows the reading and
 * nothing else. While following, `onSnapshot` hears of the job's progress.
 */
export async function copyOutput(
  cluster: Cluster,
  ref: JobRef,
  { task, follow = false, signal }: LogOptions,
  emit: Emit,
  onSnapshot: (news: JobSnapshot) => void = () => {},
): Promise<void> {
  const stop = new AbortController();
  const fail = (error: unknown): void => stop.abort(error);
  const relay = (): void => fail(signal?.reason);
  // Each running task that is followed listens to this signal.
  setMaxListeners(0, stop.signal);
  signal?.throwIfAborted();
  signal?.addEventListener("abort", relay);
  const reading = { cluster, follow, emit, signal: stop.signal, goneUntilMs: new Map<string, number>() };
  try {
    await (follow ? copyUntilEnd(reading, ref, task, fail, onSnapshot) : copyPresent(reading, ref, task));
  } finally {
    signal?.removeEventListener("abort", relay);
    stop.abort();
  }
}
