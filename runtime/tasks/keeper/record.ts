import { closeSync, constants, openSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import type { Throttling } from "../../../agents/run-time.ts";
import { type Upgrader, upgrade, type Versions } from "../../../protocol/compat/versions.ts";
import { messageOf } from "../../../protocol/errors.ts";
import type { Assignment, Ending } from "../../../protocol/stay.ts";
import { errorCodeOf } from "../../private-files.ts";
import { attempt } from "../host/files.ts";
import { PRIVATE_FILE } from "../host/state-paths.ts";
import type { ProcessId } from "./processes.ts";
import { type Cause, monotonicMs, type TaskLimits } from "./protocol.ts";

/** An optional field needs no new version. Anything that an earlier release would misread does. */
const upgraders: readonly Upgrader[] = [];

/** The cause on record for a halted stay: this is how it has ended if its agent dies and it cannot go on. */
export const HALT_CAUSE: Cause = "lost";

/** What is on disk of a stay, from before its launch until it is forgotten. */
export interface KeeperRecord extends Throttling {
  readonly assignment?: Assignment;
  readonly terms: TaskLimits;
  readonly startedAtWallMs: number;
  /** By `monotonicMs`, which no change of the wall clock moves. 0.1.0 did not write it. */
  readonly startedAtMs?: number;
  readonly bootId: string;
  readonly slot: { readonly name: string; readonly shell: ProcessId };
  /** Why it was asked to stop. */
  readonly cause?: Cause;
  /** The last phase that it waited for, and the last that was begun. */
  readonly awaitedPhase?: number;
  readonly phase?: number;
  /** It was halted for a move, and may go on here from its checkpoint if its agent dies. */
  readonly isResumable?: boolean;
  readonly ending?: Ending;
}

export type RecordChange = Pick<
  KeeperRecord,
  keyof Throttling | "cause" | "awaitedPhase" | "phase" | "isResumable" | "ending"
>;

export type RecordFile =
  | { readonly kind: "read"; readonly record: KeeperRecord }
  | { readonly kind: "missing" }
  /** Its first line was never completed, as after a power cut. */
  | { readonly kind: "torn" }
  | { readonly kind: "unreadable"; readonly problem: string; readonly isNewer: boolean };

/** Throws if the stay already has a record. */
export function createRecord(path: string, record: KeeperRecord): void {
  // A task that may run at most once must be remembered even through a power cut.
  const flush = record.assignment?.spec.onDisconnect === "wait";
  try {
    writeFileSync(path, JSON.stringify({ version: upgraders.length + 1, ...record }), {
      flag: "wx",
      mode: PRIVATE_FILE,
      flush,
    });
  } catch (error) {
    if (errorCodeOf(error) !== "EEXIST") attempt(() => rmSync(path));
    throw error;
  }
}

/** Each change is a new line, so a crash or a full disk can spoil only that change. Throws if the record is gone. */
export function amendRecord(path: string, change: RecordChange): void {
  const file = openSync(path, constants.O_WRONLY | constants.O_APPEND);
  try {
    writeFileSync(file, `\n${JSON.stringify(change)}`);
  } finally {
    closeSync(file);
  }
}

/** How long ago a stay of this boot started. */
export function ageMsOf({ startedAtMs, startedAtWallMs }: KeeperRecord): number {
  return Math.max(0, startedAtMs === undefined ? Date.now() - startedAtWallMs : monotonicMs() - startedAtMs);
}

function parseLine(line: string): RecordChange | undefined {
  try {
    return Object(JSON.parse(line));
  } catch {
    return undefined;
  }
}

/** 0.1.0 noted no time with a throttle. The file's time gives the last; time that is in doubt goes to the task. */
function withThrottleTimes(
  path: string,
  record: KeeperRecord,
  changes: readonly (RecordChange | undefined)[],
): KeeperRecord {
  if (record.throttledToMillis === undefined || record.throttledAtMs !== undefined) return record;
  const throttledAtMs = Math.max(0, statSync(path).mtimeMs - record.startedAtWallMs);
  const throttles = changes.filter((change) => change?.throttledToMillis !== undefined).length;
  return { ...record, throttledAtMs, forgoneMs: throttles > 1 ? throttledAtMs : 0 };
}

/** Checks the version and no more, as the keeper has no schemas. The agent checks the rest before it starts one. */
export function readRecord(path: string): RecordFile {
  try {
    const [first, ...changes] = readFileSync(path, "utf8").split("\n").map(parseLine);
    if (!first) return { kind: "torn" };
    const { version, ...body } = Object.assign(first, ...changes);
    const upgraded = upgrade({ upgraders } as Versions<unknown>, version, body);
    if ("problem" in upgraded) return { kind: "unreadable", ...upgraded };
    return { kind: "read", record: withThrottleTimes(path, upgraded.value as KeeperRecord, changes) };
  } catch (error) {
    if (errorCodeOf(error) === "ENOENT") return { kind: "missing" };
    return { kind: "unreadable", problem: messageOf(error), isNewer: false };
  }
}
