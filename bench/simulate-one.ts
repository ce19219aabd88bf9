import { loadScenario, readScenario } from "../harness/scenario/load.ts";
import { REAL_ROLES } from "../harness/sim/roles.ts";
import { hasPassed, Simulation } from "../harness/sim/simulation.ts";
import { encodeFrame } from "../protocol/wire/codec.ts";
import type { SimulatedRun } from "./simulated.ts";

// Plays one scenario, with its checks on, and prints what that cost: simulate-one.js SCENARIO [PATH=VALUE]...

/** Traffic is estimated from one message in this many, so that encoding does not count as the agents' work. */
const SAMPLED = 97;

const [path = "", ...overrides] = process.argv.slice(2);
let [messages, wireBytes] = [0, 0];
const simulation = new Simulation(await loadScenario(await readScenario(path, overrides)), {
  roles: REAL_ROLES,
  observe: (facts) =>
    facts.on("sent", (envelope) => {
      if (++messages % SAMPLED === 0) wireBytes += SAMPLED * encodeFrame([envelope]).length;
    }),
});
const summary = await simulation.run();
if (!hasPassed(summary)) throw new Error(`${path} broke a promise or an expectation`);
const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
const run: SimulatedRun = {
  cpuSeconds: (userCPUTime + systemCPUTime) / 1e6,
  megabytes: (maxRSS * 1024) / 1e6,
  simulatedSeconds: summary.simulatedSeconds,
  tasks: summary.tasks.submitted,
  commits: summary.placement.commits,
  messages,
  wireBytes,
  nodeShare: summary.nodeShare,
};
console.log(JSON.stringify(run));
