import { setTimeout as sleep } from "node:timers/promises";
import type { Clock, Log } from "../../agents/ports.ts";
import { HEALTH_CHECKS, type HealthCheck, type Problem } from "../../protocol/health.ts";
import type { StatePaths } from "../tasks/host/state-paths.ts";
import type { FaultListener } from "../tasks/runners/keeper-host.ts";
import { clockCheckOf } from "./clock.ts";
import { DiskCheck } from "./disk.ts";
import { StartCheck } from "./starts.ts";

/** How long a failed start waits to learn whether the disk is the cause. */
const DIAGNOSE_WITHIN_MS = 2_000;

const MAX_DETAIL_LENGTH = 199;

/** What makes it long is a path in the middle. */
function shorten(detail: string): string {
  const half = (MAX_DETAIL_LENGTH - 1) / 2;
  return detail.length > MAX_DETAIL_LENGTH ? `${detail.slice(0, half)}…${detail.slice(-half)}` : detail;
}

export interface HealthOptions {
  readonly layout: StatePaths;
  readonly clock: Clock;
  readonly logger: Log;
  /** Runs a trial task. */
  canStart(): Promise<boolean>;
  gpuProblem(): string | undefined;
  /** `problems` may have changed. */
  onChange(): void;
}

/** All that is wrong with one machine. Each problem clears by itself. */
export class NodeHealth implements FaultListener {
  private readonly disk: DiskCheck;
  private readonly starts: StartCheck;
  private keeper: string | undefined;
  private clock: string | undefined;

  constructor(private readonly options: HealthOptions) {
    const { records, stateDir, taskFolders } = options.layout;
    const folders = [
      { path: records, shownAs: stateDir },
      { path: taskFolders, shownAs: taskFolders, mayBeMissing: true },
    ];
    this.disk = new DiskCheck(folders, options.onChange);
    this.starts = new StartCheck(options.canStart, options.onChange);
  }

  get problems(): Problem[] {
    const details: Record<HealthCheck, string | undefined> = {
      disk: this.disk.problem,
      keeper: this.keeper ?? this.starts.problem,
      clock: this.clock,
      gpu: this.options.gpuProblem(),
    };
    return HEALTH_CHECKS.flatMap((check) =>
      details[check] === undefined ? [] : { check, detail: shorten(details[check]) },
    );
  }

  /** The routine checks. */
  run(): Promise<void> {
    this.clock = clockCheckOf(this.options.clock).findProblem(this.options.logger);
    return this.disk.run();
  }

  async startFailed(detail: string): Promise<void> {
    await this.writeFailed();
    if (!this.disk.problem) this.starts.failed(detail);
  }

  async writeFailed(): Promise<void> {
    if (this.disk.problem) return;
    // Twice, as a check that is under way may have passed just before the disk filled.
    const diagnosis = this.disk.run(true).then(() => (this.disk.problem ? undefined : this.disk.run(true)));
    await Promise.race([diagnosis, sleep(DIAGNOSE_WITHIN_MS, undefined, { ref: false })]);
  }

  taskFailed(): void {
    void this.disk.run();
  }

  keeperProblem(detail: string | undefined): void {
    this.keeper = detail;
    this.options.onChange();
  }

  close(): void {
    this.starts.close();
  }
}
