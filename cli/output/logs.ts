import type { LogEvent, LogSource } from "../../client/output/stay.ts";
import { quoted } from "../../client/text.ts";
import { formatBytes, MEBIBYTE } from "../../protocol/units.ts";
import type { OutputStream } from "../../protocol/wire/messages/client.ts";
import { notice, writeTo } from "./print.ts";
import type { ProgressBar } from "./progress.ts";

const NEWLINE = 0x0a;
/** Output with no line ends is passed on in pieces of about this size. */
const MAX_HELD_BYTES = MEBIBYTE;

export interface LogStyle {
  /** Several tasks print at once, so each line is held until it is whole. */
  readonly interleaved: boolean;
  readonly prefix?: boolean;
  readonly bar?: ProgressBar;
}

/** Copies tasks' output to this process's own. Whatever Haggle has to add goes to standard error. */
export class LogPrinter {
  readonly #style: LogStyle;
  readonly #held: Record<OutputStream, Map<number, Buffer>> = { stdout: new Map(), stderr: new Map() };
  #lastSource: LogSource | undefined;

  constructor(style: LogStyle) {
    this.#style = style;
  }

  readonly print = async (event: LogEvent): Promise<void> => {
    const { task } = event;
    switch (event.kind) {
      case "data":
        this.#noteChangeOfPlace(event);
        return this.#take(task, event.stream, event.data);
      case "gap":
        await this.#release(task, event.stream);
        return this.#notice(`${formatBytes(event.bytes)} of task ${task}'s ${event.stream} is left out here`);
      case "missing":
        return this.#notice(`output of task ${task} is missing: ${event.reason}`);
      case "end":
        await this.#release(task, "stdout");
        return this.#release(task, "stderr");
    }
  };

  #notice(text: string): void {
    this.#style.bar?.clear();
    notice(text);
  }

  #noteChangeOfPlace(source: LogSource): void {
    const last = this.#lastSource;
    this.#lastSource = source;
    if (this.#style.interleaved || last?.task !== source.task) return;
    if (last.attempt !== source.attempt) {
      this.#notice(`task ${source.task} starts again on ${quoted(source.node)} (attempt ${source.attempt})`);
    } else if (last.node !== source.node) {
      this.#notice(`task ${source.task} has moved to ${quoted(source.node)}`);
    }
  }

  #take(task: number, stream: OutputStream, data: Uint8Array): Promise<void> {
    if (!this.#style.interleaved && !this.#style.prefix) return this.#write(task, stream, data);
    const held = this.#held[stream];
    const bytes = Buffer.concat([held.get(task) ?? Buffer.alloc(0), data]);
    const wholeLength = bytes.lastIndexOf(NEWLINE) + 1;
    const readyLength = bytes.length - wholeLength > MAX_HELD_BYTES ? bytes.length : wholeLength;
    held.set(task, bytes.subarray(readyLength));
    return this.#write(task, stream, bytes.subarray(0, readyLength));
  }

  #release(task: number, stream: OutputStream): Promise<void> {
    const rest = this.#held[stream].get(task) ?? Buffer.alloc(0);
    this.#held[stream].delete(task);
    return this.#write(task, stream, rest);
  }

  async #write(task: number, stream: OutputStream, data: Uint8Array): Promise<void> {
    if (data.length === 0) return;
    const target = process[stream];
    const bytes = this.#style.prefix ? withPrefix(`[${task}] `, data) : data;
    if (target.isTTY) this.#style.bar?.makeWayFor(bytes.at(-1) === NEWLINE);
    await writeTo(target, bytes);
  }
}

function withPrefix(prefix: string, data: Uint8Array): Buffer {
  // Latin-1 maps each byte to one character and back, so bytes that are not UTF-8 stay as they are.
  const lines = Buffer.from(data).toString("latin1").replace(/\n$/, "").split("\n");
  return Buffer.from(lines.map((line) => `${prefix}${line}\n`).join(""), "latin1");
}
