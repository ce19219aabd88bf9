import type { Cancel } from "../agents/ports.ts";

/** After this long, further work is deferred until the event loop has polled for input again. */
const MAX_TURN_MS = 2;

let waiting: { action: (() => void) | undefined }[] = [];
let closing: (() => void)[] = [];
let isScheduled = false;

function schedule(): void {
  if (!isScheduled) setImmediate(takeTurn);
  isScheduled = true;
}

function takeTurn(): void {
  const endMs = performance.now() + MAX_TURN_MS;
  do {
    const round = waiting;
    waiting = [];
    for (const { action } of round) action?.();
  } while (waiting.length > 0 && performance.now() < endMs);
  const last = closing;
  closing = [];
  isScheduled = false;
  if (waiting.length > 0) schedule();
  for (const action of last) action();
}

/** Runs `action` after the input that is waiting. What that sets off in turn runs in the same turn, if it is quick. */
export function soon(action: () => void): Cancel {
  const entry: (typeof waiting)[number] = { action };
  waiting.push(entry);
  schedule();
  return () => {
    entry.action = undefined;
  };
}

/** For sending: a whole chain of reactions then costs one write, and its receiver one turn. */
export function atEndOfTurn(action: () => void): void {
  closing.push(action);
  schedule();
}
