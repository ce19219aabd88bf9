import { recommend } from "../../policy/candidates.ts";
import { masterOf } from "../../protocol/ledger/records.ts";
import type { Policy } from "../../protocol/spec/settings.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { Scope } from "../common/scope.ts";
import type { ClusterCache } from "./cells/cluster-cache.ts";
import type { Directory } from "./directory.ts";

function describeCluster(directory: Directory, cluster: ClusterCache): MessageOf<"ClusterResponse"> {
  const cells = Array.from(directory.cells.values(), ({ lease: { cell, holder } }) => ({
    name: cell,
    master: cluster.links.get(cell)?.view && holder,
  }));
  const queues = [...directory.queues.values()]
    .sort((left, right) => left.position - right.position)
    .map(({ name, share }) => ({ name, share }));
  const globalMasters = directory.liveMasters.map(masterOf);
  const leases = [...directory.liveMasters, ...Array.from(directory.cells.values(), ({ lease }) => lease)];
  const masters = leases
    .filter(({ vacant }) => !vacant)
    .map((lease) => ({
      name: masterOf(lease),
      cell: "cell" in lease ? lease.cell : undefined,
      release: lease.release,
      capabilities: lease.capabilities,
    }));
  return { type: "ClusterResponse", cells, queues, globalMasters, masters, warnings: directory.warnings };
}

/** Answers the questions that any global master can, whichever queues it serves. */
export function answerForCluster(scope: Scope, policy: Policy, directory: Directory, cluster: ClusterCache): void {
  scope.bus.listen(groups.anyGlobalMaster, ({ from, id, message }) => {
    if (message.type === "ClusterQuery" && directory.problem) {
      scope.post(from, { type: "ErrorResponse", problem: `${scope.name} has stopped, as it ${directory.problem}` }, id);
    } else if (message.type === "ClusterQuery") {
      scope.post(from, describeCluster(directory, cluster), id);
    } else if (message.type === "GetCandidateNodesRequest") {
      // From a node whose own cell has no room.
      const nodes = cluster.nodesWhere(({ cell }) => cell !== message.bid.moving?.cell).map(({ view }) => view);
      const candidates = recommend(policy, nodes, message, () => scope.random.next());
      scope.post(from, { type: "GetCandidateNodesResponse", task: message.bid.task, candidates }, id);
    }
  });
}
