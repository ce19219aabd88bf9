import { GpuWorkload } from "../../../policy/fragmentation.ts";
import type { MasterPluginFactory } from "../api/global-master.ts";
import { WEIGHTS } from "./weights.ts";

/** Under `packing: tight`: the node where the task leaves the most GPU that other tasks can use. */
export const gpuPacking: MasterPluginFactory = ({ policy }) => {
  if (policy.packing !== "tight") return undefined;
  const workload = new GpuWorkload();
  return {
    onJobLoaded({ spec }): undefined {
      workload.observe(spec.task, spec.count);
    },

    scorerFor({ spec }) {
      if (workload.isEmpty) return undefined;
      const lossOn = workload.lossBy(spec.task);
      return ({ view }) => -WEIGHTS.gpuFragmentation * Math.round(lossOn(view));
    },
  };
};
