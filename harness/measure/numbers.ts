/** Null where there was nothing to measure. */
export interface Percentiles {
  readonly p50: number | null;
  readonly p90: number | null;
  readonly p99: number | null;
}

export function rounded(value: number, decimals = 3): number {
  return Number(value.toFixed(decimals));
}

/** By nearest rank. */
export function percentilesOf(values: readonly number[]): Percentiles {
  const sorted = Float64Array.from(values).sort();
  const at = (percent: number): number | null => {
    const value = sorted[Math.ceil((percent * sorted.length) / 100) - 1];
    return value === undefined ? null : rounded(value);
  };
  return { p50: at(50), p90: at(90), p99: at(99) };
}

export function ratio(part: number, whole: number): number {
  return whole > 0 ? part / whole : 0;
}

export function recordOf<Key extends string, Value>(keys: Iterable<Key>, at: (key: Key) => Value): Record<Key, Value> {
  return Object.fromEntries(Array.from(keys, (key) => [key, at(key)])) as Record<Key, Value>;
}
