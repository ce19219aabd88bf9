// Borg's reservation: a prediction of what a task needs, which lower priorities are fitted against.

const STARTUP_MS = 300_000;
const HALF_LIFE_MS = 300_000;
const MARGIN = 1.15;

/** It starts at the limit, sinks slowly towards use plus a margin, and jumps as soon as use passes it. */
export function reservationOf(
  limit: number,
  use: number,
  ageMs: number,
  previous?: { readonly amount: number; readonly elapsedMs: number },
): number {
  if (ageMs <= STARTUP_MS) return limit;
  const floor = Math.min(limit, MARGIN * use);
  const sinkingMs = Math.min(ageMs - STARTUP_MS, previous?.elapsedMs ?? ageMs);
  return floor + Math.max(0, (previous?.amount ?? limit) - floor) * 2 ** (-sinkingMs / HALF_LIFE_MS);
}
