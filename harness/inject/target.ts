import type { Cluster } from "../../client/cluster.ts";
import { listNodes } from "../../client/nodes.ts";
import { queueNames } from "../../client/queues.ts";
import { checkSize } from "../../client/submit-checks.ts";
import { ClusterError } from "../../protocol/errors.ts";
import type { DevControl } from "../../runtime/dev/control.ts";
import { loadScenario, type Scenario, type ScenarioDocument } from "../scenario/load.ts";
import type { Verb } from "../scenario/steps.ts";
import { Topology } from "../scenario/topology.ts";
import { DEV_VERBS, topologyOfDev } from "./dev-faults.ts";

const CLIENT_VERBS: readonly Verb[] = ["submit", "cancel", "migrate", "drain", "undrain", "rebalance"];
const CONTROL_VERBS: readonly Verb[] = [...DEV_VERBS, "use"];
const ONLY_SIMULATED = 'can only be simulated, with "haggle sim"';

/** Refuses what no live cluster can play. It needs no connection. */
export function checkIsPlayable({ value, errorAt }: ScenarioDocument): void {
  for (const key of ["loss", "duplicate", "reorder", "undecodable"] as const) {
    if (value.network[key]) throw errorAt(["network", key], `${ONLY_SIMULATED}; --set network= leaves it out`);
  }
  for (const [index, step] of value.steps.entries()) {
    const path = ["steps", index, step.verb];
    if (![...CLIENT_VERBS, ...CONTROL_VERBS].includes(step.verb)) throw errorAt(path, ONLY_SIMULATED);
    if (step.verb === "submit") checkSize({ value: step.what, errorAt: (_, message) => errorAt(path, message) });
  }
}

async function rosterOf(
  cluster: Cluster,
  control: DevControl,
  { value, errorAt }: ScenarioDocument,
): Promise<Topology> {
  const index = value.steps.findIndex(({ verb }) => CONTROL_VERBS.includes(verb));
  const step = value.steps[index];
  if (!step) return new Topology((await listNodes(cluster)).nodes.map((node) => ({ ...node, role: "node" })));
  try {
    return topologyOfDev(await control.ask({ kind: "describe" }));
  } catch (error) {
    if (!(error instanceof ClusterError)) throw error;
    throw errorAt(["steps", index, step.verb], `cannot be played, as ${error.message}`);
  }
}

/** Checks every name in the scenario against the cluster as it is now. */
export async function loadFor(cluster: Cluster, control: DevControl, document: ScenarioDocument): Promise<Scenario> {
  return loadScenario(document, {
    topology: await rosterOf(cluster, control, document),
    queues: await queueNames(cluster),
  });
}
