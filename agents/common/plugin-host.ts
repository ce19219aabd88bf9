import type { Actions, PluginContext } from "../plugins/api/common.ts";
import type { Cancel, Log } from "../ports.ts";
import type { Scope } from "./scope.ts";

/** The part of a role that its plugins see, and the one place that applies what they ask for. */
export abstract class PluginHost<Action> implements PluginContext<Action> {
  constructor(protected readonly scope: Scope) {}

  get log(): Log {
    return this.scope.log;
  }

  nowMs(): number {
    return this.scope.nowMs();
  }

  wallMs(): number {
    return this.scope.wallMs();
  }

  random(): number {
    return this.scope.random.next();
  }

  after(delayMs: number, wake: () => Actions<Action>): Cancel {
    return this.scope.after(delayMs, () => this.run(wake()));
  }

  every(intervalMs: number, wake: () => Actions<Action>): void {
    this.scope.every(intervalMs, () => this.run(wake()));
  }

  batched(wake: () => Actions<Action>, delayMs?: number): () => void {
    return this.scope.batched(() => this.run(wake()), delayMs);
  }

  run(actions: Actions<Action>): void {
    if (actions) for (const action of actions) this.apply(action);
  }

  protected abstract apply(action: Action): void;
}
