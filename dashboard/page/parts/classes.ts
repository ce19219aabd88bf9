import type { NodeClass } from "../../../policy/node-class.ts";

/** From the emptiest to the fullest. */
export const CLASSES: Readonly<Record<NodeClass, { readonly label: string; readonly meaning: string }>> = {
  idle: { label: "idle", meaning: "No tasks" },
  proportional: { label: "proportional", meaning: "CPU and memory are both under 70% used" },
  disproportional: { label: "disproportional", meaning: "One of CPU and memory is 70% to 90% used, the other less" },
  tight: { label: "tight", meaning: "CPU and memory are both 70% to 90% used" },
  superTight: { label: "super-tight", meaning: "CPU or memory is over 90% used" },
  overloaded: { label: "overloaded", meaning: "Its tasks want more than it has" },
};

export const CLASS_NAMES = Object.keys(CLASSES) as readonly NodeClass[];
