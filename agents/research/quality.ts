import type { MasterPlugin } from "../plugins/api/global-master.ts";

/** `quality`: Tarcil's sampling is done by a broker, so the job is always negotiated. */
export const sampledQuality: MasterPlugin = {
  placementOf: ({ task }) => task.quality && { mode: "negotiate" },
};
