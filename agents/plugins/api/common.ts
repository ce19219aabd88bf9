import type { Cancel, Log } from "../../ports.ts";

/** What a hook or a timer asks its agent to do. Each action is applied before the next is taken from the iterable. */
export type Actions<Action> = Iterable<Action> | undefined;

/** A plugin's time, chance and log. Its timers end with its agent. */
export interface PluginContext<Action> {
  readonly log: Log;
  /** Never goes back. */
  nowMs(): number;
  /** Since 1970. It may jump. */
  wallMs(): number;
  /** In [0, 1). */
  random(): number;
  after(delayMs: number, wake: () => Actions<Action>): Cancel;
  every(intervalMs: number, wake: () => Actions<Action>): void;
  /** Gives a function that schedules `wake`, unless it is already scheduled. */
  batched(wake: () => Actions<Action>, delayMs?: number): () => void;
}
