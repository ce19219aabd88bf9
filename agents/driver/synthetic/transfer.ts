import type { Migration } from "../../../protocol/spec/job.ts";
import type { MoveCost } from "../../../protocol/stay.ts";
import type { Cancel, Clock } from "../../ports.ts";
import type { AbortTransfer, TransferResult } from "../runner.ts";

const LINK_CHECK_MS = 1_000;

interface SyntheticTransfer {
  readonly migration: Migration;
  readonly predicted: MoveCost;
  /** Without it, the target always answers. */
  readonly reachesTarget: (() => boolean) | undefined;
  halt(): void;
  done(result: TransferResult): void;
}

/** Takes as long as was predicted. A task that moves live runs on until its downtime begins. */
export function simulateTransfer(clock: Clock, transfer: SyntheticTransfer): AbortTransfer {
  const { migration, predicted, reachesTarget, halt, done } = transfer;
  const { durationMs } = predicted;
  const downtimeMs = migration === "live" ? Math.min(predicted.downtimeMs, durationMs) : durationMs;
  let cancel: Cancel;
  const send = (remainingMs: number, then: () => void): void => {
    const stepMs = reachesTarget ? Math.min(remainingMs, LINK_CHECK_MS) : remainingMs;
    cancel = clock.after(stepMs, () => {
      if (reachesTarget && !reachesTarget()) done({ error: "the target does not answer" });
      else if (stepMs < remainingMs) send(remainingMs - stepMs, then);
      else then();
    });
  };
  send(durationMs - downtimeMs, () => {
    halt();
    send(downtimeMs, () => done({ measured: { ...predicted, downtimeMs } }));
  });
  return (error) => {
    cancel();
    done({ error });
  };
}
