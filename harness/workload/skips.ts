import { counted } from "../../client/text.ts";
import type { Skip, Skipped } from "./types.ts";

export function describeSkipped({ count, reason, example }: Skipped): string {
  return `${counted(count, "record")} skipped: ${reason} (first at ${example})`;
}

export function describeNoted({ count, reason, example }: Skipped): string {
  return `${counted(count, "record")}: ${reason} (first at ${example})`;
}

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
