const RETRY_MS = { min: 1_000, max: 30_000 };

/**
 * Holds a node sick from a start that failed by its own fault, until a trial task starts. The wait doubles with each
 * failure, so that a fault which the trial misses cannot make tasks spin.
 */
export class StartCheck {
  problem: string | undefined;
  private delayMs = 0;
  private recoveredAtMs = 0;
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    private readonly canStart: () => Promise<boolean>,
    private readonly onChange: () => void,
  ) {}

  failed(detail: string): void {
    if (this.problem) return;
    if (performance.now() - this.recoveredAtMs > 2 * RETRY_MS.max) this.delayMs = 0;
    this.problem = detail;
    this.onChange();
    this.tryLater();
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
  }

  private tryLater(): void {
    if (this.isClosed) return;
    this.delayMs = Math.min(RETRY_MS.max, Math.max(RETRY_MS.min, 2 * this.delayMs));
    this.timer = setTimeout(async () => {
      if (!(await this.canStart())) return this.tryLater();
      this.problem = undefined;
      this.recoveredAtMs = performance.now();
      this.onChange();
    }, this.delayMs).unref();
  }
}
