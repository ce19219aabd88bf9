import {
  type Actor,
  type ActorOptions,
  type AnyStateMachine,
  createActor,
  type InputFrom,
  type StateValue,
} from "xstate";
import type { Cancel } from "../ports.ts";
import type { Scope } from "./scope.ts";

/** A root actor on the scope's clock, not yet started. An action that throws fails the agent. */
export function actorIn<Machine extends AnyStateMachine>(
  scope: Scope,
  machine: Machine,
  input: InputFrom<Machine>,
): Actor<Machine> {
  const options: ActorOptions<Machine> = {
    input,
    clock: {
      setTimeout: (action, delayMs) => scope.clock.after(delayMs, action),
      clearTimeout: (cancel: Cancel) => cancel(),
    },
  };
  const actor = createActor<AnyStateMachine>(machine, options);
  actor.subscribe({ error: scope.fail });
  return actor as Actor<Machine>;
}

/** Such as `leading.active`, or `connected+stable` for parallel regions. */
export function stateName(value: StateValue | undefined): string {
  if (typeof value !== "object") return value ?? "";
  const regions = Object.entries(value);
  const names = regions.map(([name, inner]) => (regions.length > 1 ? "" : `${name}.`) + stateName(inner));
  return names.join("+");
}
