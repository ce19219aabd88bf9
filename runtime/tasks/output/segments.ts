import { closeSync, mkdirSync, openSync, rmSync, statSync, writeSync } from "node:fs";
import type { OutputStream } from "../../../protocol/wire/messages/client.ts";
import { attempt, listIfThere } from "../host/files.ts";
import { PRIVATE_FILE } from "../host/state-paths.ts";

// A stream is stored as files named `STREAM.OFFSET`, after the offset of their first byte. Offsets count all that
// the task wrote, so whatever is missing between two files is a gap of known size.

export const STREAMS = ["stdout", "stderr"] as const satisfies readonly OutputStream[];

/** The first segment and the last three. */
const KEPT_SEGMENTS = 4;

export function segmentPath(folder: string, stream: OutputStream, start: number): string {
  return `${folder}/${stream}.${start}`;
}

/** The offsets at which segments start, rising. */
export function segmentStarts(names: readonly string[], stream: OutputStream): number[] {
  return names
    .filter((name) => name.startsWith(`${stream}.`))
    .map((name) => Number(name.slice(stream.length + 1)))
    .sort((left, right) => left - right);
}

/** Stores one stream within a cap. What a full disk refuses becomes a gap, and never holds up the task. */
export class SegmentWriter {
  private readonly segmentBytes: number;
  private starts: number[] = [];
  private offset = 0;
  private storedOffset = 0;
  private file: number | undefined;

  constructor(
    private readonly folder: string,
    private readonly stream: OutputStream,
    capBytes: number,
    private readonly onRefused?: () => void,
  ) {
    this.segmentBytes = Math.ceil(capBytes / KEPT_SEGMENTS);
  }

  /** Goes on after what an earlier writer stored. */
  continueStored(): void {
    this.starts = segmentStarts(listIfThere(this.folder), this.stream);
    const last = this.starts.at(-1) ?? 0;
    this.offset = last + (attempt(() => statSync(segmentPath(this.folder, this.stream, last)).size) ?? 0);
    this.storedOffset = this.offset;
  }

  write(data: Uint8Array): void {
    const end = this.offset + data.length;
    attempt(() => {
      while (this.offset < end) {
        const file = this.openSegment();
        const roomBytes = (this.starts.at(-1) ?? 0) + this.segmentBytes - this.offset;
        const from = data.length - (end - this.offset);
        this.offset += writeSync(file, data.subarray(from, from + roomBytes));
        this.storedOffset = this.offset;
      }
    });
    if (this.offset < end) this.onRefused?.();
    this.offset = end;
  }

  close(): void {
    // An empty last segment shows how much was lost at the very end.
    if (this.storedOffset < this.offset) attempt(() => this.openSegment());
    this.closeSegment();
  }

  private closeSegment(): void {
    const { file } = this;
    this.file = undefined;
    if (file !== undefined) attempt(() => closeSync(file));
  }

  private openSegment(): number {
    const last = this.starts.at(-1);
    const continues = last !== undefined && this.storedOffset === this.offset && this.offset - last < this.segmentBytes;
    if (continues) {
      this.file ??= openSync(segmentPath(this.folder, this.stream, last), "a", PRIVATE_FILE);
      return this.file;
    }
    this.closeSegment();
    mkdirSync(this.folder, { recursive: true });
    const lastIsEmpty = last === this.storedOffset;
    if (lastIsEmpty || this.starts.length >= KEPT_SEGMENTS) {
      const [dropped = 0] = this.starts.splice(lastIsEmpty ? -1 : 1, 1);
      rmSync(segmentPath(this.folder, this.stream, dropped), { force: true });
    }
    this.file = openSync(segmentPath(this.folder, this.stream, this.offset), "w", PRIVATE_FILE);
    this.starts.push(this.offset);
    this.storedOffset = this.offset;
    return this.file;
  }
}
