import { closeSync, constants, openSync, readSync } from "node:fs";
import { Socket } from "node:net";
import { attempt } from "../host/files.ts";
import type { SegmentWriter } from "../output/segments.ts";

const buffer = Buffer.allocUnsafe(64 * 1024);
/** Enough for the largest pipe, 1 MiB, and few enough that a writer who escaped cannot hold the keeper up. */
const MAX_LAST_READS = 16;

/** Copies one of a task's pipes into its stored output. */
export class Capture {
  private readonly pipe: number;
  private socket: Socket | undefined;

  constructor(
    path: string,
    private writer: SegmentWriter,
  ) {
    this.pipe = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  }

  /** Copies as the task writes. Until then, its output waits in the pipe. */
  follow(onData: () => void): void {
    this.socket = new Socket({ fd: this.pipe, readable: true, writable: false }).on("error", () => {});
    this.socket.on("data", (data: Buffer) => {
      this.writer.write(data);
      onData();
    });
  }

  /** What the task has written so far goes to the old writer, and the rest to `next`. */
  switchTo(next: SegmentWriter): void {
    this.drain();
    this.writer.close();
    this.writer = next;
  }

  /** False if some process still has the pipe open, so that no other task may be given it. */
  close(): boolean {
    const isFree = this.drain();
    if (this.socket) this.socket.destroy();
    else closeSync(this.pipe);
    this.writer.close();
    return isFree;
  }

  private drain(): boolean {
    if (this.socket?.destroyed) return true;
    for (let reads = 0; reads <= MAX_LAST_READS; reads++) {
      const bytes = attempt(() => readSync(this.pipe, buffer));
      if (!bytes) return bytes === 0;
      this.writer.write(buffer.subarray(0, bytes));
    }
    return false;
  }
}
