import { stayKey } from "../../protocol/stay.ts";
import type { Facts } from "../facts/facts.ts";
import type { StayFacts, TaskFacts } from "../facts/types.ts";
import { Gauge } from "../measure/gauge.ts";
import type { MoveRow } from "./shapes.ts";

const MOST_ROWS = 5_000;

interface OpenMove {
  readonly source: StayFacts;
  readonly row: MoveRow;
  readonly position: number;
}

/** The moves of a simulation, from the start of each transfer. */
export class Moves {
  readonly rows: MoveRow[] = [];
  readonly inFlight = new Gauge(0);
  private readonly open = new Map<TaskFacts, OpenMove>();
  private begun = 0;

  constructor(private readonly facts: Facts) {
    facts.on("transferring", (source, target) => this.begin(source, target));
    facts.on("started", (stay) => this.end(stay.task, stay.origin === "arrival" ? stay : undefined));
    facts.on("ended", (stay, { cause }) => {
      if (cause !== "migrated" && this.open.get(stay.task)?.source === stay) this.end(stay.task, undefined);
    });
  }

  private begin(source: StayFacts, to: string): void {
    const { id, task, host } = source;
    this.end(task, undefined);
    const position = this.begun++;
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
    if (position < MOST_ROWS) this.rows.push(row);
    this.open.set(task, { source, row, position });
    this.inFlight.set(this.facts.nowMs, this.open.size);
  }

  private end(task: TaskFacts, arrival: StayFacts | undefined): void {
    const move = this.open.get(task);
    if (!move) return;
    const { nowMs } = this.facts;
    this.open.delete(task);
    this.inFlight.set(nowMs, this.open.size);
    if (move.position >= MOST_ROWS) return;
    const end = arrival && { forced: arrival.forced, downtimeMs: nowMs - (move.source.haltedAtMs ?? nowMs) };
    this.rows[move.position] = { ...move.row, ...end, state: arrival ? "done" : "abandoned", endedAtMs: nowMs };
  }
}
