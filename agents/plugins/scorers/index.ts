// The scoring plugins: reasons to choose one node with room over another. The registry takes all that is exported here.
// To add one, write a file like preferences.ts, scale its score by weights.ts, and add a line. Order does not matter.
// test/agents/plugins/scorers.test.ts shows how to see one act in a simulation.

export { gpuPacking } from "./gpu-packing.ts";
export { preferences } from "./preferences.ts";
export { spreading } from "./spreading.ts";
export { stableNodes } from "./stable-nodes.ts";
