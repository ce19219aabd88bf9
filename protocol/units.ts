import { InputError } from "./errors.ts";

/** A quantity as a user writes it: `0.5`, `"500m"`, `"64 MiB"`, `"1h30m"`. */
export type Quantity = string | number;

const NUMBER = String.raw`(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?`;
const NUMBER_AND_UNIT = new RegExp(String.raw`^\+?(${NUMBER})\s*([a-z%/]*)$`, "i");
const DURATION_PART = new RegExp(String.raw`(${NUMBER})\s*([a-z]+)\s*`, "giy");

const CLOCK = /^(?:(\d{1,6})-)?(\d{1,6})(?::(\d\d?)(?::(\d\d?(?:\.\d+)?))?)?$/;

const BYTE_PREFIXES = "kmgtp";
const MS_PER_UNIT = new Map<string, number>(
  (
    [
      [0.001, "us"],
      [1, "ms"],
      [1_000, "s sec secs second seconds"],
      [60_000, "m min mins minute minutes"],
      [3_600_000, "h hr hrs hour hours"],
      [86_400_000, "d day days"],
      [604_800_000, "w week weeks"],
    ] as const
  ).flatMap(([ms, names]) => names.split(" ").map((name) => [name, ms] as const)),
);

/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const MEBIBYTE = 2 ** 20;
export const MEGABYTE = 1e6;

/** A user's text for a message: on one line, and cut short if it is long. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}

function invalid(quantity: Quantity, expected: string): InputError {
  return new InputError(`${quoted(String(quantity))} is not ${expected}`);
}

function split(quantity: Quantity): { amount: number; unit: string } | undefined {
  const [, digits, unit = ""] = NUMBER_AND_UNIT.exec(String(quantity).trim()) ?? [];
  const amount = Number(digits);
  return amount <= Number.MAX_SAFE_INTEGER ? { amount, unit } : undefined;
}

/** Cores or devices, in thousandths, so that sums are exact. */
export function parseMillis(quantity: Quantity): number {
  const parsed = split(quantity);
  if (!parsed || (parsed.unit !== "" && parsed.unit !== "m")) throw invalid(quantity, "an amount like 2, 0.5 or 500m");
  const millis = Math.round(parsed.unit === "m" ? parsed.amount : parsed.amount * 1000);
  if (millis === 0 && parsed.amount > 0) throw invalid(quantity, "at least 0.001 (1m), the smallest amount");
  if (!Number.isSafeInteger(millis)) throw invalid(quantity, "an amount that any machine has");
  return millis;
}

export function parseBytes(quantity: Quantity): number {
  const parsed = split(quantity);
  const [unit, prefix, binary] = /^(?:([kmgtp])(i)?)?b?$/i.exec(parsed?.unit ?? "?") ?? [];
  if (!parsed || unit === undefined) throw invalid(quantity, "a size like 512Mi, 64 MiB or 2G");
  // Docker reads "512m" as megabytes and Kubernetes as thousandths of a byte.
  if (unit === "m") throw invalid(quantity, `a clear size: write ${parsed.amount}Mi or ${parsed.amount}M`);
  if (unit === "" && parsed.amount > 0 && parsed.amount < MEBIBYTE) {
    throw invalid(quantity, `a clear size: add a unit, as in ${parsed.amount}Mi or ${parsed.amount}Gi`);
  }
  const power = prefix ? BYTE_PREFIXES.indexOf(prefix.toLowerCase()) + 1 : 0;
  const bytes = Math.round(parsed.amount * (binary ? 1024 : 1000) ** power);
  if (!Number.isSafeInteger(bytes)) throw invalid(quantity, "a size that any machine has");
  return bytes;
}

/** `125MB/s`, `1Gi/s`, or in bits `10Gbit/s`. */
export function parseBytesPerSecond(quantity: Quantity): number {
  const [, size = "", bits] = /^(.{1,40}?)(bit)?\s*\/\s*s$/i.exec(String(quantity).trim()) ?? [];
  const parsed = split(size);
  if (!parsed) throw invalid(quantity, "a rate like 100MB/s or 1Gbit/s");
  // Network cards are sold in Gb/s and disks in GB/s, and people type either for both.
  if (parsed.unit.endsWith("b")) {
    const stem = `${parsed.amount}${parsed.unit.charAt(0).toUpperCase()}${parsed.unit.slice(1)}`.slice(0, -1);
    throw invalid(quantity, `a clear rate: write ${stem}bit/s or ${stem}B/s`);
  }
  return parseBytes(size) / (bits ? 8 : 1);
}

/** `HH:MM:SS`, or Slurm's `D-HH`, `D-HH:MM` and `D-HH:MM:SS`. Undefined for text of any other shape. */
function parseClockMs(text: string): number | undefined {
  const [whole, ...parts] = CLOCK.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const [days = 0, hours = 0, minutes = 0, seconds = 0] = parts.map((part) => Number(part ?? 0));
  // Slurm reads 30:00 as minutes and seconds, and a clock as hours and minutes.
  if (parts[0] === undefined && parts[3] === undefined) {
    const written = (large: string, small: string): string => `${hours}${large}${minutes > 0 ? minutes + small : ""}`;
    throw invalid(text, `a clear duration: write ${written("m", "s")} or ${written("h", "m")}`);
  }
  if (minutes >= 60 || seconds >= 60) throw invalid(text, "a duration like 01:30:00: minutes and seconds end at 59");
  return 1000 * (((days * 24 + hours) * 60 + minutes) * 60 + seconds);
}

/** A bare number counts seconds. */
export function parseDurationMs(quantity: Quantity): number {
  const bare = split(quantity);
  if (bare?.unit === "") return bare.amount * 1000;
  const text = String(quantity).trim();
  const clockMs = parseClockMs(text);
  if (clockMs !== undefined) return clockMs;
  let totalMs = 0;
  let consumed = 0;
  for (const [part, amount, unit = ""] of text.matchAll(DURATION_PART)) {
    totalMs += Number(amount) * (MS_PER_UNIT.get(unit.toLowerCase()) ?? Number.NaN);
    consumed += part.length;
  }
  if (consumed === 0 || consumed < text.length || !(totalMs <= Number.MAX_SAFE_INTEGER)) {
    throw invalid(quantity, "a duration like 500ms, 90s, 1h30m or 01:30:00");
  }
  return totalMs;
}

/** `25%` or `0.25`, as a number from 0 to 1. */
export function parseFraction(quantity: Quantity): number {
  const parsed = split(quantity);
  const fraction = parsed?.unit === "%" ? parsed.amount / 100 : parsed?.unit === "" ? parsed.amount : Number.NaN;
  if (!(fraction <= 1)) throw invalid(quantity, "a percentage from 0% to 100%");
  return fraction;
}

function trimmed(value: number, decimals: number): string {
  return String(Number(value.toFixed(decimals)));
}

export function formatMillis(millis: number): string {
  return trimmed(millis / 1000, 3);
}

export function formatBytes(bytes: number): string {
  if (Math.abs(bytes) < 1024) return bytes === 0 ? "0" : `${Math.round(bytes)}B`;
  const power = Math.min(Math.floor(Math.log2(Math.abs(bytes)) / 10), BYTE_PREFIXES.length);
  return `${trimmed(bytes / 1024 ** power, 1)}${BYTE_PREFIXES.charAt(power - 1).toUpperCase()}i`;
}

export function formatDuration(ms: number): string {
  if (ms === Number.POSITIVE_INFINITY) return "forever";
  if (ms < 1000) return `${trimmed(ms, ms < 10 ? 2 : 0)}ms`;
  if (ms < 59_950) return `${trimmed(ms / 1000, 1)}s`;
  const seconds = Math.round(ms / 1000);
  const pair = (large: number, largeUnit: string, small: number, smallUnit: string): string =>
    `${Math.floor(large)}${largeUnit}${small >= 1 ? Math.floor(small) + smallUnit : ""}`;
  if (seconds < 3600) return pair(seconds / 60, "m", seconds % 60, "s");
  if (seconds < 86_400) return pair(seconds / 3600, "h", (seconds % 3600) / 60, "m");
  return pair(seconds / 86_400, "d", (seconds % 86_400) / 3600, "h");
}

export function formatPercent(fraction: number, decimals = 1): string {
  return `${trimmed(fraction * 100, decimals)}%`;
}
