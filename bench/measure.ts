import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";

export async function timeMs(action: () => unknown): Promise<number> {
  const startMs = performance.now();
  await action();
  return performance.now() - startMs;
}

export async function repeat<T>(count: number, action: () => T | Promise<T>): Promise<T[]> {
  const results: T[] = [];
  while (results.length < count) results.push(await action());
  return results;
}

export async function inLanes(count: number, lanes: number, action: () => Promise<unknown>): Promise<void> {
  await Promise.all(Array.from({ length: lanes }, () => repeat(count / lanes, action)));
}

/** By nearest rank. */
export function percentile(values: readonly number[], fraction: number): number {
  return values.toSorted((left, right) => left - right)[Math.ceil(fraction * values.length) - 1] ?? Number.NaN;
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

/** Per second, the median of three rounds after one to warm up. */
export async function rateOf(count: number, round: () => unknown): Promise<number> {
  await round();
  return (1000 * count) / median(await repeat(3, () => timeMs(round)));
}

const TICKS_PER_SECOND = Number(spawnSync("getconf", ["CLK_TCK"], { encoding: "utf8" }).stdout);

export function costOf(pid: number | undefined): { cpuSeconds: number; megabytes: number } {
  const [user = 0, system = 0] = (readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1] ?? "")
    .split(" ")
    .slice(11, 13)
    .map(Number);
  const kilobytes = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]);
  return { cpuSeconds: (user + system) / TICKS_PER_SECOND, megabytes: (kilobytes * 1024) / 1e6 };
}

function format(value: number): string {
  return value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

/** One figure, and its ratio to each baseline that could be measured. */
export function report(
  what: string,
  value: number,
  unit: string,
  baselines: Record<string, number | undefined> = {},
): void {
  const ratios = Object.entries(baselines).flatMap(([name, other]) =>
    other === undefined ? [] : `${format(value / other)}x ${name} (${format(other)})`,
  );
  console.log(`${what.padEnd(48)}${`${format(value)} ${unit}`.padEnd(16)}${ratios.join(", ")}`);
}

export function skipped(what: string, why: string): undefined {
  console.error(`skipped ${what}: ${why}`);
  return undefined;
}
