import type { Migration } from "../../../protocol/spec/job.ts";
import { MEGABYTE } from "../../../protocol/units.ts";
import type { TransferProgress } from "../../driver.ts";
import type { Cancel, Clock } from "../../ports.ts";
import type { Transfer, TransferResult } from "../runner.ts";
import type { SyntheticState } from "./hooks.ts";

// What a move of a synthetic task truly takes. No prediction has a part in it.

const LINK_CHECK_MS = 1_000;
/** What MASB logged for a move, besides the task's memory. */
const OVERHEAD_BYTES = 100 * MEGABYTE;
const DOWNTIME_LIMIT_MS = 300;
/** As QEMU's auto-converge: after every second round that did not halve what is left, the task is slowed further. */
const THROTTLE = { first: 0.2, step: 0.1, max: 0.99 };
/** This round is sent with the task halted, however long that takes. */
const LAST_ROUND = 50;

interface SyntheticTransfer {
  readonly migration: Migration;
  readonly memoryBytes: number;
  readonly state: SyntheticState;
  readonly bytesPerSecond: number;
  /** Without it, the target always answers. */
  readonly reachesTarget: (() => boolean) | undefined;
  halt(): void;
  done(result: TransferResult): void;
}

/** The bytes of each round. The task is halted for the last. */
function roundsOf({ migration, memoryBytes, state, bytesPerSecond }: SyntheticTransfer): number[] {
  const { overheadBytes = OVERHEAD_BYTES, checkpointBytes, dirtyBytesPerSecond = 0 } = state;
  const allBytes = memoryBytes + overheadBytes;
  if (migration !== "live") return [migration === "restart" ? 0 : (checkpointBytes ?? allBytes)];
  const rounds = [allBytes];
  for (let sentBytes = allBytes, slowRounds = 0; ; ) {
    const steps = Math.floor(slowRounds / 2);
    const throttle = steps === 0 ? 0 : Math.min(THROTTLE.max, THROTTLE.first + (steps - 1) * THROTTLE.step);
    const leftBytes = Math.min(allBytes, (sentBytes * dirtyBytesPerSecond * (1 - throttle)) / bytesPerSecond);
    if (rounds.push(leftBytes) === LAST_ROUND || 1000 * leftBytes <= DOWNTIME_LIMIT_MS * bytesPerSecond) return rounds;
    if (leftBytes > sentBytes / 2) slowRounds++;
    sentBytes = leftBytes;
  }
}

export function simulateTransfer(clock: Clock, transfer: SyntheticTransfer): Transfer {
  const { migration, state, bytesPerSecond, reachesTarget, halt, done } = transfer;
  const isLive = migration === "live";
  const rounds = roundsOf(transfer);
  const bytes = rounds.reduce((sum, round) => sum + round);
  const saveMs = isLive ? 0 : (state.saveMs ?? 0);
  const sendingMs = (1000 * bytes) / bytesPerSecond;
  const downtimeMs = saveMs + (1000 * (rounds.at(-1) ?? 0)) / bytesPerSecond;
  const measured = { bytes, durationMs: saveMs + sendingMs, downtimeMs };
  const sample = { latencyMs: 0, sendingMs, resentBytes: bytes - (rounds[0] ?? 0) };
  const sendsFromMs = clock.nowMs() + saveMs;
  let cancel: Cancel;
  const wait = (remainingMs: number, then: () => void): void => {
    const stepMs = reachesTarget ? Math.min(remainingMs, LINK_CHECK_MS) : remainingMs;
    cancel = clock.after(stepMs, () => {
      if (reachesTarget && !reachesTarget()) done({ error: "the target does not answer" });
      else if (stepMs < remainingMs) wait(remainingMs - stepMs, then);
      else then();
    });
  };
  wait(measured.durationMs - downtimeMs, () => {
    halt();
    wait(downtimeMs, () => done({ measured, sample }));
  });
  return {
    get progress(): TransferProgress {
      const sentBytes = Math.min(bytes, Math.round(((clock.nowMs() - sendsFromMs) * bytesPerSecond) / 1000));
      if (sentBytes < 0) return { phase: "stopping", sentBytes: 0 };
      let round = 1;
      let totalBytes = rounds[0] ?? 0;
      while (totalBytes < sentBytes && round < rounds.length) totalBytes += rounds[round++] ?? 0;
      return { phase: "sending", sentBytes, totalBytes: Math.round(totalBytes), round: isLive ? round : undefined };
    },
    abort: (error) => {
      cancel();
      done({ error });
    },
  };
}
