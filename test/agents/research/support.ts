import { NO_RESOURCES } from "../../../protocol/resources.ts";
import { seededRandom } from "../../../protocol/seeded-random.ts";

export const randomOf = (stream) => seededRandom(1, stream);
export const range = (length) => Array.from({ length }, (_, index) => index);
export const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const cores = (count) => ({ cpuMillis: 1000 * count, memoryBytes: 0 });
export const needing = (count, priority = "batch") => ({ resources: cores(count), constraints: [], priority });

export function nodeView(name, capacity = 1, taken = 0) {
  const load = cores(taken);
  const sums = { requested: load, used: load, counted: load, production: NO_RESOURCES, lasting: NO_RESOURCES };
  return { name, cell: "a", state: "ready", labels: {}, capacity: cores(capacity), tasks: Math.ceil(taken), ...sums };
}

/** The share of trials that come out true. */
export const shareOf = (trials, trial) => range(trials).filter(trial).length / trials;

/** One cell with these node groups. Steps without a time come once the nodes have joined. */
export function scenario(policy, nodes, steps, others = {}) {
  return {
    cluster: { cells: [{ name: "a", nodes }] },
    policy,
    steps: steps.map((step) => ({ at: "1s", ...step })),
    ...others,
  };
}

export const any = () => true;
