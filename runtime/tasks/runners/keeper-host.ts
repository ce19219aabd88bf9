import { randomBytes } from "node:crypto";
import { existsSync, renameSync, unlinkSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { TaskWatcher, WatchListener } from "../../../agents/driver/runner.ts";
import type { Measurement } from "../../../agents/driver.ts";
import type { Log } from "../../../agents/ports.ts";
import { endingOf } from "../../../agents/stay-lifecycle.ts";
import { messageOf } from "../../../protocol/errors.ts";
import { attempt, removeTree } from "../host/files.ts";
import type { StatePaths } from "../host/state-paths.ts";
import { KeeperLink } from "../keeper/link/link.ts";
import type { Use } from "../keeper/protocol.ts";
import { OutputStore } from "../output/store.ts";
import { Arrivals } from "../transfer/arrivals.ts";
import type { Bulk } from "../transfer/bulk.ts";
import type { WatchedTask } from "./host-task.ts";
import type { LaunchContext } from "./launch.ts";

const SWEEP_EVERY_MS = { min: 1_000, max: 10 * 60_000 };
/** A smaller change in a task's use is not reported. */
const MIN_CHANGE_SHARE = 0.02;

/** Hears what goes wrong by the node's own fault. Each promise resolves once the machine's description shows it. */
export interface FaultListener {
  startFailed(detail: string): Promise<void>;
  /** The disk may be the cause. */
  writeFailed(): Promise<void>;
  /** A full disk fails one task after another, faster than the routine check comes round. */
  taskFailed(): void;
  keeperProblem(detail: string | undefined): void;
}

interface KeeperHostOptions extends LaunchContext {
  readonly logger: Log;
  readonly bulk: Bulk;
  readonly faults: FaultListener;
  readonly retentionMs: number;
}

function hasChanged(last: Use | undefined, use: Use): boolean {
  const differs = (name: keyof Use): boolean =>
    !last || Math.abs(use[name] - last[name]) > MIN_CHANGE_SHARE * last[name];
  return differs("cpuMillis") || differs("memoryBytes");
}

/** What the runners of real work share on one node: its keeper, its stored output, and its end of transfers. */
export class KeeperHost implements TaskWatcher {
  /** By key, until they are forgotten. */
  readonly tasks = new Map<string, WatchedTask>();
  readonly keeper: KeeperLink;
  readonly output: OutputStore;
  readonly arrivals: Arrivals;
  /** Of the last start that failed by the node's own fault. It is replaced at each such failure. */
  diagnosis: Promise<void> = Promise.resolve();
  state: "open" | "shutting-down" | "closed" = "open";
  private listener: WatchListener | undefined;
  private readonly chores = new Set<Promise<unknown>>();
  private sweepTimer: NodeJS.Timeout | undefined;

  constructor(readonly context: KeeperHostOptions) {
    const { layout, logger, faults } = context;
    this.output = new OutputStore(layout, (key) => {
      const task = this.tasks.get(key);
      return task && (endingOf(task.stay.state) ? "over" : "open");
    });
    this.arrivals = new Arrivals(context.bulk, context.nodeName, () => faults.writeFailed());
    this.keeper = new KeeperLink(context, logger, {
      output: (key) => this.output.grew(key),
      measured: (uses) => this.report(uses),
      problem: (detail) => faults.keeperProblem(detail),
      writeFailed: () => void faults.writeFailed(),
      startFailed: (detail) => this.startFailed(detail),
      timedOut: (key) => this.tasks.get(key)?.stay.stop("timed-out"),
      awaitsPhase: (key, phase) => {
        const task = this.tasks.get(key);
        if (task?.reachedPhase(phase)) this.listener?.awaitsPhase(task.stay.assignment.stay, phase);
      },
    });
  }

  extendLease(remainingMs: number): void {
    this.keeper.extendLease(remainingMs);
  }

  reportTo(listener: WatchListener | undefined): void {
    this.listener = listener;
    for (const task of this.tasks.values()) task.reportedUse = undefined;
  }

  startFailed(detail: string): void {
    this.diagnosis = this.context.faults.startFailed(detail);
  }

  /** Runs in the background. A failure is logged. */
  chore(what: string, work: Promise<unknown>): void {
    const chore = work
      .catch((error) => this.context.logger.warn(`could not ${what}: ${messageOf(error)}`))
      .finally(() => this.chores.delete(chore));
    this.chores.add(chore);
  }

  removeLater(path: string): void {
    this.chore(`remove ${path}`, removeTree(path));
  }

  /** After a ledger is restored from a backup, a stay's id can come round again. */
  clearEarlierStay(key: string): void {
    const { layout } = this.context;
    if (existsSync(layout.record(key))) attempt(() => unlinkSync(layout.record(key)));
    for (const pathOf of [layout.output, layout.workFolder, layout.checkpointFolder]) this.discard(key, pathOf);
  }

  /** Frees the path at once, and removes what was there in the background. */
  discard(key: string, pathOf: (this: StatePaths, key: string) => string): void {
    const { layout } = this.context;
    const path = pathOf.call(layout, key);
    if (!existsSync(path)) return;
    const discarded = pathOf.call(layout, `${key}-old${randomBytes(4).toString("hex")}`);
    attempt(() => renameSync(path, discarded));
    this.removeLater(discarded);
  }

  /** Call it once the tasks have been recovered, or their output would look abandoned. */
  keepSweeping(): void {
    if (this.state === "closed") return;
    const { retentionMs } = this.context;
    const delayMs = Math.min(Math.max(retentionMs, SWEEP_EVERY_MS.min), SWEEP_EVERY_MS.max);
    this.sweepTimer = setTimeout(() => {
      const sweep = this.output.sweep(retentionMs).finally(() => this.keepSweeping());
      this.chore("remove old output", sweep);
    }, delayMs).unref();
  }

  async stopAll(maxGraceMs: number): Promise<void> {
    if (this.state === "open") this.state = "shutting-down";
    this.arrivals.abandonAll();
    const tasks = [...this.tasks.values()];
    for (const { stay } of tasks) stay.stop("shutdown", maxGraceMs);
    await Promise.all(tasks.map(({ gone }) => gone));
    await nextTurn();
  }

  /** `detach` may still stop tasks through the keeper, but none is resumed any more. */
  async close(detach: () => void): Promise<void> {
    this.state = "closed";
    clearTimeout(this.sweepTimer);
    detach();
    await this.keeper.close();
    for (const task of this.tasks.values()) task.markGone();
    while (this.chores.size > 0) await Promise.all(this.chores);
  }

  private report(uses: readonly (readonly [string, Use])[]): void {
    if (!this.listener) return;
    const measurements: Measurement[] = [];
    for (const [key, use] of uses) {
      const task = this.tasks.get(key);
      if (!task || !hasChanged(task.reportedUse, use)) continue;
      task.reportedUse = use;
      measurements.push({ stay: task.stay.assignment.stay, use: task.useOf(use) });
    }
    if (measurements.length > 0) this.listener.measured(measurements);
  }
}
