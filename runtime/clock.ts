import type { Alarm, Cancel, Clock, Sleeper } from "../agents/ports.ts";
import { MAX_TIMER_MS } from "../protocol/units.ts";
import { soon } from "./turns.ts";

export function alarmOn(after: Clock["after"], sleeper: Sleeper): Alarm {
  let cancel: Cancel | undefined;
  return {
    set(delayMs) {
      cancel?.();
      cancel = after(delayMs, () => sleeper.wake());
    },
    cancel: () => cancel?.(),
  };
}

export const realClock: Clock = {
  nowMs: () => performance.now(),
  wallMs: () => Date.now(),
  alarm: (sleeper) => alarmOn(realClock.after, sleeper),
  after(delayMs, action) {
    if (delayMs <= 0) return soon(action);
    const dueMs = performance.now() + delayMs;
    const arm = (leftMs: number): NodeJS.Timeout => setTimeout(fire, Math.min(Math.ceil(leftMs), MAX_TIMER_MS));
    // Node counts whole milliseconds from the start of the loop's turn, so its timers can be early.
    const fire = (): void => {
      const leftMs = dueMs - performance.now();
      if (leftMs > 0) timer = arm(leftMs);
      else action();
    };
    let timer = arm(delayMs);
    return () => clearTimeout(timer);
  },
};
