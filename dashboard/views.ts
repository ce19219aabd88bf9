import type { TaskInfo } from "../client/status.ts";
import type { NodeVerdict } from "../client/why.ts";
import type { LogHistogram } from "../harness/report/distribution.ts";
import type { Fill, MoveRow, Tile } from "../harness/report/shapes.ts";
import type { JobSummary } from "../protocol/wire/messages/client.ts";

// What the server tells its own page. The two ship together, so these shapes may change with any release.

export interface QueueRow {
  readonly name: string;
  readonly share?: number;
  /** Absent while its master does not answer. `use` is a share of the cluster. */
  readonly load?: { readonly use: number; readonly running: number; readonly pending: number; readonly master: string };
}

export interface JobRow extends Omit<JobSummary, "needs"> {
  readonly needs: string;
  /** Why its pending tasks have not started. */
  readonly reason?: string;
}

/** The whole cluster at one moment. */
export interface Sample {
  readonly atMs: number;
  readonly cpu: Fill;
  readonly memory: Fill;
  readonly running: number;
  readonly pending: number;
}

export interface CellRow {
  readonly name: string;
  readonly master?: string;
  /** Its master does not answer, so its nodes are as they were last seen. */
  readonly isSilent?: boolean;
}

export interface Overview {
  readonly cells: readonly CellRow[];
  readonly globalMasters: readonly string[];
  readonly tiles: readonly Tile[];
  readonly capacity: { readonly cpuMillis: number; readonly memoryBytes: number };
  readonly queues: readonly QueueRow[];
  readonly jobs: JobRows;
  /** Newest first. */
  readonly moves: readonly MoveRow[];
  readonly allocation: LogHistogram;
  readonly now: Sample;
  /** Oldest first. */
  readonly history: readonly Sample[];
}

export interface ConnectionStatus {
  readonly servers: readonly string[];
  /** Why the cluster cannot be read now. */
  readonly problem?: string;
  /** When it last could. */
  readonly readAtMs?: number;
}

export interface JobRows {
  readonly rows: readonly JobRow[];
  readonly total: number;
}

export interface NodeDetail {
  readonly labels: Readonly<Record<string, string>>;
  readonly resources: readonly {
    readonly name: string;
    readonly fill: Fill;
    readonly used: string;
    readonly requested: string;
    readonly capacity: string;
  }[];
}

/** Nodes that give the same answer for the same reason. */
export interface VerdictGroup {
  readonly verdict: NodeVerdict["verdict"];
  readonly reason?: string;
  readonly count: number;
  readonly nodes: string;
}

export interface JobDetail {
  readonly job: JobRow;
  /** What its options and preemptions are doing to it. */
  readonly notes: readonly string[];
  readonly verdicts?: { readonly summary: string; readonly groups: readonly VerdictGroup[] };
  /** The page of tasks that holds the chosen one. */
  readonly tasks: readonly TaskInfo[];
  readonly stays: readonly StayRow[];
  readonly messages: readonly Arrow[];
  /** Messages of this task that came before those shown. */
  readonly earlierMessages: number;
  readonly traceHasGaps: boolean;
}

export interface StayRow {
  readonly attempt: number;
  readonly node?: string;
  readonly startedAtMs?: number;
  readonly endedAtMs?: number;
  readonly outcome: string;
}

/** One message of a sequence diagram. */
export interface Arrow {
  readonly atMs: number;
  readonly type: string;
  readonly from: string;
  readonly to: string;
  readonly gist: string;
  /** `report` passes news on, and decides nothing. */
  readonly tone: "plain" | "agrees" | "refuses" | "report";
  readonly scores?: readonly { readonly node: string; readonly score: number; readonly forced: boolean }[];
}

/** One line of a task's output stream, as JSON. `note` is the dashboard's own remark. */
export interface LogPiece {
  readonly kind: "stdout" | "stderr" | "note";
  readonly text: string;
}

export const TASKS_PER_PAGE = 500;
export const MAX_LISTED_JOBS = 2_000;
