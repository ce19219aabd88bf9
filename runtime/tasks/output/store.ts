import { EventEmitter } from "node:events";
import { existsSync, utimesSync, writeFileSync } from "node:fs";
import { lstat, open, readdir, stat } from "node:fs/promises";
import type { Cancel } from "../../../agents/ports.ts";
import { type StayId, stayKey } from "../../../protocol/stay.ts";
import type { OutputStream } from "../../../protocol/wire/messages/client.ts";
import { errorCodeOf } from "../../private-files.ts";
import { removeTree } from "../host/files.ts";
import { PRIVATE_FILE, type StatePaths } from "../host/state-paths.ts";
import { segmentPath, segmentStarts } from "./segments.ts";

const CHUNK_BYTES = 256 * 1024;
const MAX_WAIT_MS = 60_000;
const MAX_KEPT_STAYS = 100_000;

interface OutputChunk {
  readonly data: Uint8Array<ArrayBuffer>;
  /** Bytes before `data` that were dropped. */
  readonly skippedBytes: number;
  readonly nextOffset: number;
  readonly ended: boolean;
}
export type OutputOffsets = Readonly<Record<OutputStream, number>>;
export type StayOutput = Readonly<Record<OutputStream, OutputChunk>>;

const NOTHING: OutputChunk = { data: new Uint8Array(), skippedBytes: 0, nextOffset: 0, ended: true };
export const NO_OUTPUT: StayOutput = { stdout: NOTHING, stderr: NOTHING };

interface Segment {
  readonly path: string;
  readonly start: number;
  readonly end: number;
}

/** The keeper drops segments, and retention whole folders, at any moment. */
function ignoreMissing(error: unknown): undefined {
  if (errorCodeOf(error) !== "ENOENT" && errorCodeOf(error) !== "ENOTDIR") throw error;
  return undefined;
}

async function listSegments(folder: string, stream: OutputStream): Promise<Segment[]> {
  const segments: Segment[] = [];
  for (const start of segmentStarts((await readdir(folder).catch(ignoreMissing)) ?? [], stream)) {
    const path = segmentPath(folder, stream, start);
    const found = await stat(path).catch(ignoreMissing);
    if (found) segments.push({ path, start, end: start + found.size });
  }
  return segments;
}

/** From the first stored byte at or after `offset`, and never across a gap. */
async function readChunk(
  segments: readonly Segment[],
  offset: number,
  maxBytes: number,
  isOver: boolean,
): Promise<OutputChunk> {
  const total = Math.max(offset, segments.at(-1)?.end ?? 0);
  const from = Math.max(offset, segments.find(({ end }) => end > offset)?.start ?? total);
  const data = new Uint8Array(Math.min(maxBytes, total - from));
  let position = from;
  for (const { path, start, end } of segments) {
    if (position < start || position >= end || position - from === data.length) continue;
    const file = await open(path).catch(ignoreMissing);
    if (!file) break;
    const bytes = Math.min(end, from + data.length) - position;
    position += (await file.read(data, position - from, bytes, position - start).finally(() => file.close())).bytesRead;
  }
  const ended = isOver && position === total;
  return { data: data.subarray(0, position - from), skippedBytes: from - offset, nextOffset: position, ended };
}

async function eachStream(read: (stream: OutputStream) => Promise<OutputChunk>): Promise<StayOutput> {
  const [stdout, stderr] = await Promise.all([read("stdout"), read("stderr")]);
  return { stdout, stderr };
}

/** Reads what the keeper has stored of tasks' output, and keeps it for as long as retention says. */
export class OutputStore {
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private readonly endListeners = new Set<(stay: StayId) => void>();

  constructor(
    private readonly layout: StatePaths,
    /** Undefined for a stay that was forgotten, or never here. */
    private readonly stateOf: (key: string) => "open" | "over" | undefined,
  ) {}

  async read(stay: StayId, offsets: OutputOffsets, withinMs: number): Promise<StayOutput | undefined> {
    const key = stayKey(stay);
    let wake = (): void => {};
    const woken = new Promise<void>((resolve) => {
      wake = resolve;
    });
    const timer = setTimeout(wake, Math.min(withinMs, MAX_WAIT_MS)).unref();
    this.changes.once(key, wake);
    try {
      const output = await this.readNow(key, offsets);
      const hasNews = (stream: OutputStream): boolean => output?.[stream].nextOffset !== offsets[stream];
      if (hasNews("stdout") || hasNews("stderr") || output?.stdout.ended) return output;
      await woken;
      return await this.readNow(key, offsets);
    } finally {
      clearTimeout(timer);
      this.changes.off(key, wake);
    }
  }

  async readTail(stay: StayId, bytes: number): Promise<StayOutput | undefined> {
    const key = stayKey(stay);
    const state = this.storedStateOf(key);
    if (!state) return undefined;
    return eachStream(async (stream) => {
      const segments = await listSegments(this.layout.output(key), stream);
      const afterLastGap = segments.findLast(({ start }, index) => start !== segments[index - 1]?.end)?.start ?? 0;
      const from = Math.max(afterLastGap, (segments.at(-1)?.end ?? 0) - bytes);
      return { ...(await readChunk(segments, from, bytes, state === "over")), skippedBytes: from };
    });
  }

  onEnded(listener: (stay: StayId) => void): Cancel {
    this.endListeners.add(listener);
    return () => void this.endListeners.delete(listener);
  }

  grew(key: string): void {
    this.changes.emit(key);
  }

  ended(stay: StayId): void {
    const key = stayKey(stay);
    this.changes.emit(key);
    if (this.has(key)) for (const listener of this.endListeners) listener(stay);
  }

  has(key: string): boolean {
    return existsSync(this.layout.output(key));
  }

  /** Starts the stay's retention. One without output leaves an empty file, which shows that it ran here. */
  retain(key: string): void {
    const path = this.layout.output(key);
    if (this.has(key)) utimesSync(path, new Date(), new Date());
    else writeFileSync(path, "", { mode: PRIVATE_FILE });
  }

  async sweep(retentionMs: number): Promise<void> {
    const kept: { key: string; retainedAtMs: number }[] = [];
    for (const key of await readdir(this.layout.outputs)) {
      const found = await lstat(this.layout.output(key)).catch(ignoreMissing);
      if (found && !this.stateOf(key)) kept.push({ key, retainedAtMs: found.mtimeMs });
    }
    kept.sort((left, right) => right.retainedAtMs - left.retainedAtMs);
    for (const [rank, { key, retainedAtMs }] of kept.entries()) {
      if (rank >= MAX_KEPT_STAYS || Date.now() - retainedAtMs > retentionMs) await removeTree(this.layout.output(key));
    }
  }

  private storedStateOf(key: string): "open" | "over" | undefined {
    return this.stateOf(key) ?? (this.has(key) ? "over" : undefined);
  }

  private async readNow(key: string, offsets: OutputOffsets): Promise<StayOutput | undefined> {
    // The state comes first: once it is `over`, the files are complete.
    const state = this.storedStateOf(key);
    if (!state) return undefined;
    return eachStream(async (stream) =>
      readChunk(await listSegments(this.layout.output(key), stream), offsets[stream], CHUNK_BYTES, state === "over"),
    );
  }
}
