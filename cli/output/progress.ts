import { printable } from "../../client/text.ts";

const REDRAW_MS = 100;
const BAR_COLUMNS = 24;
const ERASE_LINE = "\r\x1b[K";

/**
 * A bar on the last line of standard error, if that is a terminal. It draws from `update`, with no timer, so it
 * works in a loop that never yields.
 */
export class ProgressBar {
  readonly #isShown = process.stderr.isTTY === true && process.env.TERM !== "dumb";
  #drawnAtMs: number | undefined;
  #isLineTaken = false;

  /** `fraction` is from 0 to 1. Cheap to call often: it draws at most ten times a second. */
  update(fraction: number, text: string): void {
    if (!this.#isShown || this.#isLineTaken) return;
    if (performance.now() - (this.#drawnAtMs ?? -REDRAW_MS) < REDRAW_MS) return;
    this.#drawnAtMs = performance.now();
    const share = Math.min(1, Math.max(0, fraction || 0));
    const bar = "█".repeat(Math.round(share * BAR_COLUMNS)).padEnd(BAR_COLUMNS, "░");
    const line = `${bar} ${Math.floor(share * 100)}%  ${printable(text)}`;
    process.stderr.write(ERASE_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
  }

  /** Call it before printing anything else, and at the end. The next `update` draws the bar again. */
  clear(): void {
    if (this.#drawnAtMs !== undefined) process.stderr.write(ERASE_LINE);
    this.#drawnAtMs = undefined;
  }

  /** Clears the bar for other output. If that does not end its line, the bar stays away, so as not to erase it. */
  makeWayFor(endsItsLine: boolean): void {
    this.clear();
    this.#isLineTaken = !endsItsLine;
  }
}
