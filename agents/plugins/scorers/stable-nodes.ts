import { CapacityHistory } from "../../../policy/stability.ts";
import type { MasterPluginFactory } from "../api/global-master.ts";
import { WEIGHTS } from "./weights.ts";

/** Steers tasks that would lose their work in a move to the nodes least likely to shrink under them. */
export const stableNodes: MasterPluginFactory = (context) => {
  if (!context.policy.preferStableNodes) return undefined;
  const history = new CapacityHistory();
  return {
    onCellUpdated({ resized }): undefined {
      for (const { name, capacity } of resized) history.observe(name, capacity.cpuMillis, context.nowMs());
    },

    scorerFor({ estimateMs, spec, placement }) {
      const keepsWork = spec.task.migration === "live" || spec.task.migration === "checkpoint";
      if (keepsWork || placement.mode === "negotiate" || estimateMs === undefined) return undefined;
      const safetyOf = history.safetyFor(estimateMs, context.nowMs());
      return safetyOf && (({ view }) => WEIGHTS.stability * safetyOf(view.name));
    },
  };
};
