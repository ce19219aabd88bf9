import { NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { Facts } from "../facts/facts.ts";
import type { StayFacts } from "../facts/types.ts";
import { Gauge } from "../measure/gauge.ts";
import { ratio, recordOf, rounded } from "../measure/numbers.ts";
import { distributionOf, type LogHistogram } from "./distribution.ts";
import { MoveRecorder } from "./moves.ts";
import { FrameRecorder, type Frames } from "./replay.ts";
import type { MoveRow } from "./shapes.ts";

/** What a report shows of a run, besides its summary. Each series has a value for each of the summary's intervals. */
export interface Recording {
  readonly requested: Readonly<Record<"cpu" | "memory", readonly number[]>>;
  readonly runningTasks: readonly number[];
  /** Those that have yet to start for the first time. */
  readonly waitingTasks: readonly number[];
  readonly movesBegun: readonly number[];
  readonly waits: LogHistogram;
  /** The first moves, up to a limit. */
  readonly moves: readonly MoveRow[];
  readonly frames: Frames;
}

const GAUGES = ["cpu", "memory", "cpuRequested", "memoryRequested", "running"] as const;

/** Listens to a simulation, and changes nothing in it. */
export class Recorder {
  private readonly gauges = recordOf(GAUGES, () => new Gauge(0));
  private readonly capacities = new Map<string, Resources>();
  private readonly cancelledAtMs = new Map<string, number>();
  private readonly firstStarts: StayFacts[] = [];
  private readonly moves: MoveRecorder;
  private readonly frames: FrameRecorder;

  constructor(
    private readonly facts: Facts,
    nodeCount: number,
  ) {
    this.moves = new MoveRecorder(facts);
    this.frames = new FrameRecorder(facts, nodeCount);
    facts.on("hostChanged", ({ name, isPowered, description }) => {
      const capacity = isPowered ? description.capacity : NO_RESOURCES;
      const change = subtract(capacity, this.capacities.get(name) ?? NO_RESOURCES);
      this.capacities.set(name, capacity);
      this.shift("cpu", change.cpuMillis);
      this.shift("memory", change.memoryBytes);
    });
    facts.on("started", (stay) => {
      if (stay.task.stays.length === 1) this.firstStarts.push(stay);
      this.count(stay, 1);
    });
    facts.on("halted", (stay) => this.count(stay, -1));
    facts.on("recordingJob", ({ id, isCancelled }, { cancellation }) => {
      if (!isCancelled && cancellation !== undefined) this.cancelledAtMs.set(id, facts.nowMs);
    });
  }

  finish(): Recording {
    const { gauges, facts } = this;
    const meansOf = (part: Gauge, whole?: Gauge): number[] => {
      const wholes = whole?.means(facts.nowMs);
      return part.means(facts.nowMs).map((value, bucket) => rounded(ratio(value, wholes?.[bucket] ?? 1), 4));
    };
    return {
      requested: {
        cpu: meansOf(gauges.cpuRequested, gauges.cpu),
        memory: meansOf(gauges.memoryRequested, gauges.memory),
      },
      runningTasks: meansOf(gauges.running),
      waitingTasks: meansOf(this.waiting()),
      movesBegun: this.moves.counts(),
      waits: distributionOf(this.firstStarts.map(({ task, startedAtMs }) => startedAtMs - task.job.submittedAtMs)),
      moves: this.moves.rows,
      frames: this.frames.finish(),
    };
  }

  private count({ spec: { resources } }: StayFacts, sign: 1 | -1): void {
    this.shift("running", sign);
    this.shift("cpuRequested", sign * resources.cpuMillis);
    this.shift("memoryRequested", sign * resources.memoryBytes);
  }

  private shift(name: (typeof GAUGES)[number], by: number): void {
    this.gauges[name].set(this.facts.nowMs, this.gauges[name].value + by);
  }

  private waiting(): Gauge {
    const changes: [atMs: number, by: number][] = this.firstStarts.map(({ startedAtMs }) => [startedAtMs, -1]);
    for (const { id, spec, submittedAtMs, tasks } of this.facts.jobs.values()) {
      changes.push([submittedAtMs, spec.count]);
      const cancelledAtMs = this.cancelledAtMs.get(id);
      if (cancelledAtMs === undefined) continue;
      changes.push([cancelledAtMs, tasks.filter((task) => task?.stays.length).length - spec.count]);
    }
    const gauge = new Gauge(0);
    for (const [atMs, by] of changes.sort(([left], [right]) => left - right)) gauge.set(atMs, gauge.value + by);
    return gauge;
  }
}
