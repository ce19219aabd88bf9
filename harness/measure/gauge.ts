const MAX_BUCKETS = 120;
const FIRST_BUCKET_MS = 1_000;

/** The bucket width at which a run of this length fits. */
export function bucketMsFor(endMs: number): number {
  let bucketMs = FIRST_BUCKET_MS;
  while (endMs > bucketMs * MAX_BUCKETS) bucketMs *= 2;
  return bucketMs;
}

/** A value that changes in steps, summed over time. Its buckets widen as the run goes on, so its size is fixed. */
export class Gauge {
  value = 0;
  private sinceMs = 0;
  private afterWarmUp = 0;
  private bucketMs = FIRST_BUCKET_MS;
  private buckets = new Float64Array(MAX_BUCKETS);

  constructor(private readonly warmUpMs: number) {}

  set(nowMs: number, value: number): void {
    if (nowMs > this.sinceMs) this.settle(nowMs);
    this.value = value;
  }

  /** The value times milliseconds, from the end of the warm-up. */
  total(nowMs: number): number {
    this.settle(nowMs);
    return this.afterWarmUp;
  }

  /** The mean in each bucket of `bucketMsFor(nowMs)`, from the start. */
  means(nowMs: number): number[] {
    this.settle(nowMs);
    const { bucketMs } = this;
    const filled = this.buckets.subarray(0, Math.ceil(nowMs / bucketMs));
    return Array.from(filled, (sum, bucket) => sum / Math.min(bucketMs, nowMs - bucket * bucketMs));
  }

  private settle(nowMs: number): void {
    while (nowMs > this.bucketMs * MAX_BUCKETS) {
      this.buckets = this.buckets.map((_, index, old) => (old[2 * index] ?? 0) + (old[2 * index + 1] ?? 0));
      this.bucketMs *= 2;
    }
    const { value, bucketMs, buckets } = this;
    this.afterWarmUp += value * Math.max(0, nowMs - Math.max(this.sinceMs, this.warmUpMs));
    for (let bucket = Math.floor(this.sinceMs / bucketMs); this.sinceMs < nowMs; bucket++) {
      const untilMs = Math.min(nowMs, (bucket + 1) * bucketMs);
      buckets[bucket] = (buckets[bucket] ?? 0) + value * (untilMs - this.sinceMs);
      this.sinceMs = untilMs;
    }
  }
}
