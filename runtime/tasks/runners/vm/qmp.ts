import { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { connectIfServed, onLines, sendLine } from "../../host/sockets.ts";

/** In QEMU's working folder. */
export const MONITOR_SOCKET = "qmp.sock";
const ANSWER_WITHIN_MS = 15_000;
const CONNECT_POLL_MS = 20;

const lineSchema = z.object({
  id: z.number().optional(),
  event: z.string().optional(),
  return: z.unknown().optional(),
  error: z.object({ desc: z.string() }).optional(),
});
type Line = z.infer<typeof lineSchema>;

/** A conversation with one QEMU, in its machine protocol, QMP. */
export class QmpClient {
  /** Emits QEMU's events by name, such as `STOP`. */
  readonly events = new EventEmitter();
  private readonly waiting = new Map<number, (line: Line) => void>();
  private lastId = 0;

  private constructor(private readonly socket: Socket) {
    onLines(socket, (text) => {
      try {
        const line = lineSchema.parse(JSON.parse(text));
        if (line.id !== undefined) this.waiting.get(line.id)?.(line);
        else if (line.event && line.event !== "error") this.events.emit(line.event);
      } catch {
        socket.destroy();
      }
    });
    socket.on("close", () => {
      for (const answer of this.waiting.values()) answer({ error: { desc: "it has exited, or does not answer" } });
    });
  }

  /** QEMU serves one conversation at a time. While `mayAppear` holds, this waits for a QEMU that is starting. */
  static async talk<T>(folder: string, mayAppear: () => boolean, talk: (monitor: QmpClient) => Promise<T>): Promise<T> {
    const path = join(folder, MONITOR_SOCKET);
    const deadlineMs = performance.now() + ANSWER_WITHIN_MS;
    let socket = await connectIfServed(path);
    while (!socket) {
      if (!mayAppear() || performance.now() > deadlineMs) throw new Error("QEMU is not running");
      await sleep(CONNECT_POLL_MS);
      socket = await connectIfServed(path);
    }
    try {
      const monitor = new QmpClient(socket);
      await monitor.run("qmp_capabilities");
      return await talk(monitor);
    } finally {
      socket.destroy();
    }
  }

  async run(command: string, parameters: object = {}): Promise<unknown> {
    if (this.socket.destroyed) throw new Error("QEMU: it has exited, or does not answer");
    const id = ++this.lastId;
    const timer = setTimeout(() => this.socket.destroy(), ANSWER_WITHIN_MS);
    const line = await new Promise<Line>((resolve) => {
      this.waiting.set(id, resolve);
      sendLine(this.socket, { execute: command, arguments: parameters, id });
    });
    clearTimeout(timer);
    this.waiting.delete(id);
    if (line.error) throw new Error(`QEMU: ${line.error.desc}`);
    return line.return;
  }

  /** Such as `running`, `paused` or `postmigrate`. */
  async runState(): Promise<string> {
    return z.object({ status: z.string() }).parse(await this.run("query-status")).status;
  }
}
