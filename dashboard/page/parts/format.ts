import { formatDuration, formatPercent } from "../../../protocol/units.ts";

export function percent(share: number): string {
  return formatPercent(share, share < 0.1 ? 1 : 0);
}

/** For a style. */
export function extent(share: number): string {
  return formatPercent(Math.min(1, Math.max(0, share)), 2);
}

export function duration(ms: number | null | undefined): string {
  if (ms === null || ms === undefined) return "–";
  return ms <= 0 ? "0s" : formatDuration(ms);
}

export function ago(atMs: number): string {
  const seconds = Math.round((Date.now() - atMs) / 1000);
  return seconds < 2 ? "just now" : `${formatDuration(seconds * 1000)} ago`;
}

export function timeOfDay(atMs: number): string {
  return new Date(atMs).toTimeString().slice(0, 8);
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
