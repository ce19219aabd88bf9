import { preferencesMet } from "../../../policy/score.ts";
import type { MasterPluginFactory } from "../api/global-master.ts";
import { WEIGHTS } from "./weights.ts";

/** `prefer`: the node that meets the most of the job's preferences. */
export const preferences: MasterPluginFactory = () => ({
  placementOf: ({ task }) => task.preferences && { skipsStrategy: true },

  scorerFor({ spec: { task } }) {
    if (!task.preferences) return undefined;
    return ({ view }) => WEIGHTS.preference * preferencesMet(view, task);
  },
});
