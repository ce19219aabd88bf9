import {
  type Actor,
  type ActorOptions,
  type AnyActorScope,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  createActor,
  createEmptyActor,
  type EventFromLogic,
  type ExecutableActionObject,
  type InputFrom,
  type SnapshotFrom,
  type StateValue,
  type StateValueFrom,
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

const UNUSED_ACTOR = createEmptyActor();
const ignore = (): void => {};

/** Collects the actions of a transition. XState's `transition` would create an actor for each call. */
function collectorInto(actions: ExecutableActionObject[]): AnyActorScope {
  return {
    self: UNUSED_ACTOR,
    system: UNUSED_ACTOR.system,
    id: "",
    sessionId: "",
    logger: ignore,
    defer: ignore,
    emit: ignore,
    stopChild: ignore,
    actionExecutor: (action) => void actions.push(action),
  };
}

/**
 * Runs a machine without an actor, for one that every node has and that seldom changes state: an idle actor takes
 * 3.6 kB. The machine must have no delays, and no action on entering its first state. Its actions run once the new
 * state is set, and may send events themselves.
 */
export class Interpreter<Machine extends AnyStateMachine> {
  private snapshot: SnapshotFrom<Machine>;

  constructor(
    private readonly machine: Machine,
    input: InputFrom<Machine>,
  ) {
    this.snapshot = machine.getInitialSnapshot(collectorInto([]), input) as SnapshotFrom<Machine>;
  }

  get state(): StateValueFrom<Machine> {
    return (this.snapshot as AnyMachineSnapshot).value;
  }

  send(event: EventFromLogic<Machine>): void {
    const actions: ExecutableActionObject[] = [];
    this.snapshot = this.machine.transition(this.snapshot, event, collectorInto(actions)) as SnapshotFrom<Machine>;
    for (const { exec, info, params } of actions) exec?.(info, params);
  }
}

/** Such as `leading.active`, or `connected+stable` for parallel regions. */
export function stateName(value: StateValue | undefined): string {
  if (typeof value !== "object") return value ?? "";
  const regions = Object.entries(value);
  const names = regions.map(([name, inner]) => (regions.length > 1 ? "" : `${name}.`) + stateName(inner));
  return names.join("+");
}
