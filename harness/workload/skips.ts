import type { Skip, Skipped } from "./types.ts";

/** `skipped` grows as `skip` is called, with one entry per reason. */
export function countSkips(): { skip: Skip; skipped: readonly Skipped[] } {
  const skipped: { reason: string; count: number; example: string }[] = [];
  const skip: Skip = (reason, place) => {
    const entry = skipped.find((earlier) => earlier.reason === reason);
    if (entry) entry.count++;
    else skipped.push({ reason, count: 1, example: place });
  };
  return { skip, skipped };
}
