import { setup } from "xstate";

export interface RolloutEffects {
  isAllReady(): boolean;
  isNoneReady(): boolean;
  /** A new task has failed, and is not ready again. */
  hasFailedTask(): boolean;
  /** Stops the old tasks that can be spared, and sets how many tasks each version may run. */
  advance(): void;
  cancelOldVersions(): void;
  cancelNewVersion(reason: string): void;
}

export type RolloutEvent = { type: "changed" | "cancelled" | "superseded" } | { type: "taskFailed"; reason: string };

export const rolloutMachine = setup({
  types: {
    input: {} as RolloutEffects,
    context: {} as { rollout: RolloutEffects },
    events: {} as RolloutEvent,
  },
  actions: {
    advance: ({ context }) => context.rollout.advance(),
    cancelOldVersions: ({ context }) => context.rollout.cancelOldVersions(),
    cancelNewVersion: ({ context }, reason: string) => context.rollout.cancelNewVersion(reason),
  },
  guards: {
    isAllReady: ({ context }) => context.rollout.isAllReady(),
    isNoneReady: ({ context }) => context.rollout.isNoneReady(),
    hasFailedTask: ({ context }) => context.rollout.hasFailedTask(),
  },
}).createMachine({
  id: "rollout",
  description: "One rolling update of a service. It follows from the tasks' records, so a new master carries on.",
  context: ({ input }) => ({ rollout: input }),
  initial: "active",
  states: {
    active: {
      description: "Limits how many tasks each version may run.",
      initial: "rolling",
      on: {
        changed: [
          { guard: "isAllReady", target: "completed" },
          { guard: "hasFailedTask", target: ".halted", actions: "advance" },
          { target: ".rolling", actions: "advance" },
        ],
        // Once some of the new version serves, a failure only halts the update: to undo it would take those down too.
        taskFailed: [
          { guard: "isNoneReady", actions: { type: "cancelNewVersion", params: ({ event }) => event.reason } },
          { guard: "isAllReady", target: "completed" },
          { guard: "hasFailedTask", target: ".halted", actions: "advance" },
          { target: ".rolling", actions: "advance" },
        ],
        cancelled: "undone",
        superseded: "superseded",
      },
      states: {
        rolling: {
          description: "An old task stops, a new one starts in its place, and when that is ready the next stops.",
        },
        halted: { description: "A new task has failed. The old tasks that are left serve on until it is ready." },
      },
    },
    completed: {
      description: "Every new task is ready, and the old versions are cancelled.",
      type: "final",
      entry: "cancelOldVersions",
    },
    undone: {
      description: "The new version was cancelled, by a user or for failing first. The one before it takes over again.",
      type: "final",
    },
    superseded: { description: "A later update has taken over all its versions.", type: "final" },
  },
});
