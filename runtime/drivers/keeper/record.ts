import { appendFileSync, rmSync, writeFileSync } from "node:fs";
import type { Assignment, Ending } from "../../../protocol/stay.ts";
import { errorCodeOf } from "../../private-files.ts";
import { readIfThere } from "../files.ts";
import { PRIVATE_FILE, STATE_VERSION } from "../layout.ts";
import type { ProcessId } from "./processes.ts";
import type { Cause, Terms } from "./protocol.ts";

/** What is on disk of a stay, from before its launch until it is forgotten. */
export interface StayRecord {
  readonly assignment?: Assignment;
  readonly terms: Terms;
  readonly startedAtWallMs: number;
  readonly bootId: string;
  readonly slot: { readonly name: string; readonly shell: ProcessId };
  /** Why it was asked to stop. */
  readonly cause?: Cause;
  /** Null once the limit is lifted. */
  readonly throttledToMillis?: number | null;
  /** The last phase that it waited for, and the last that was begun. */
  readonly awaitedPhase?: number;
  readonly phase?: number;
  readonly ending?: Ending;
}

export type RecordChange = Pick<StayRecord, "cause" | "throttledToMillis" | "awaitedPhase" | "phase" | "ending">;

/** Throws if the stay already has a record. */
export function createRecord(path: string, record: StayRecord): void {
  // A task that may run at most once must be remembered even through a power cut.
  const flush = record.assignment?.spec.onDisconnect === "wait";
  try {
    writeFileSync(path, JSON.stringify({ version: STATE_VERSION, ...record }), {
      flag: "wx",
      mode: PRIVATE_FILE,
      flush,
    });
  } catch (error) {
    if (errorCodeOf(error) !== "EEXIST") rmSync(path, { force: true });
    throw error;
  }
}

/** Each change is a new line, so a crash or a full disk can spoil only that change. */
export function amendRecord(path: string, change: RecordChange): void {
  appendFileSync(path, `\n${JSON.stringify(change)}`, { mode: PRIVATE_FILE });
}

function parseLine(line: string): object {
  try {
    return JSON.parse(line);
  } catch {
    return {};
  }
}

/** Undefined if there is none, or its first line was never completed. */
export function readRecord(path: string): StayRecord | undefined {
  const record = Object.assign({}, ...(readIfThere(path) ?? "").split("\n").map(parseLine));
  return record.version === STATE_VERSION ? record : undefined;
}
