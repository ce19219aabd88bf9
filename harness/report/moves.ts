import { stayKey } from "../../protocol/stay.ts";
import type { Facts } from "../facts/facts.ts";
import type { StayFacts, TaskFacts } from "../facts/types.ts";
import { bucketMsFor } from "../measure/gauge.ts";
import type { MoveRow } from "./shapes.ts";

const MAX_ROWS = 5_000;

interface OpenMove {
  readonly source: StayFacts;
  readonly row: MoveRow;
  readonly position: number;
}

/** The moves of a simulation, from the start of each transfer. */
export class MoveRecorder {
  readonly rows: MoveRow[] = [];
  private readonly open = new Map<TaskFacts, OpenMove>();
  private readonly beginningsMs: number[] = [];

  constructor(private readonly facts: Facts) {
    facts.on("transferring", (source, target) => this.begin(source, target));
    facts.on("started", (stay) => this.end(stay.task, stay.origin === "arrival" ? stay : undefined));
    facts.on("ended", (stay, { cause }) => {
      if (cause !== "migrated" && this.open.get(stay.task)?.source === stay) this.end(stay.task, undefined);
    });
  }

  /** How many began in each interval of the run. */
  counts(): number[] {
    const bucketMs = bucketMsFor(this.facts.nowMs);
    const counts = new Array<number>(Math.ceil(this.facts.nowMs / bucketMs)).fill(0);
    for (const atMs of this.beginningsMs) {
      const bucket = Math.min(counts.length - 1, Math.floor(atMs / bucketMs));
      counts[bucket] = (counts[bucket] ?? 0) + 1;
    }
    return counts;
  }

  private begin(source: StayFacts, to: string): void {
    const { id, task, host } = source;
    this.end(task, undefined);
    const position = this.beginningsMs.push(this.facts.nowMs) - 1;
    const row: MoveRow = {
      key: `${stayKey(id)}.${position}`,
      job: id.job,
      jobName: task.job.spec.name,
      task: task.job.taskNumbers?.[id.index] ?? id.index,
      from: host.name,
      to,
      state: "moving",
      forced: false,
      beganAtMs: this.facts.nowMs,
    };
    if (position < MAX_ROWS) this.rows.push(row);
    this.open.set(task, { source, row, position });
  }

  private end(task: TaskFacts, arrival: StayFacts | undefined): void {
    const move = this.open.get(task);
    if (!move) return;
    const { nowMs } = this.facts;
    this.open.delete(task);
    if (move.position >= MAX_ROWS) return;
    const end = arrival && { forced: arrival.forced, downtimeMs: nowMs - (move.source.haltedAtMs ?? nowMs) };
    this.rows[move.position] = { ...move.row, ...end, state: arrival ? "done" : "abandoned", endedAtMs: nowMs };
  }
}
