import type { FieldPath } from "../../client/files/check.ts";
import type { Document } from "../../client/files/document.ts";
import { formatCount } from "../../client/text.ts";
import { CAPABILITIES } from "../../protocol/compat/capabilities.ts";
import type { Software } from "../../protocol/compat/release.ts";
import { countableOf } from "../../protocol/resources.ts";
import { defaultNames } from "../../protocol/wire/addresses.ts";
import { readNodeList } from "../workload/node-list.ts";
import type { NodeDescription, Skipped } from "../workload/types.ts";
import { capacityOf, scenarioLimits } from "./fields.ts";
import type { ScenarioFile } from "./schema.ts";

export type AgentSpec =
  | { readonly role: "global-master"; readonly name: string }
  | { readonly role: "broker" | "local-master"; readonly name: string; readonly cell: string }
  | ({ readonly role: "node"; readonly name: string; readonly cell: string } & NodeDescription);
export type NodeSpec = Extract<AgentSpec, { role: "node" }>;

/** The agents of a cluster, by name. */
export class Topology {
  readonly members = new Map<string, AgentSpec>();
  /** Every cell, with its number of nodes. */
  readonly cells = new Map<string, number>();

  constructor(
    members: Iterable<AgentSpec> = [],
    /** The software of the agents that start with less than this release has. */
    readonly outdated = new Map<string, Software>(),
  ) {
    for (const member of members) this.add(member);
  }

  get nodeCount(): number {
    return [...this.cells.values()].reduce((sum, count) => sum + count, 0);
  }

  get nodes(): NodeSpec[] {
    return [...this.members.values()].filter((member) => member.role === "node");
  }

  get gpuMillis(): number {
    return this.nodes.reduce((sum, { capacity }) => sum + countableOf(capacity, "gpu"), 0);
  }

  add(member: AgentSpec): void {
    this.members.set(member.name, member);
    if (member.role === "global-master") return;
    this.cells.set(member.cell, (this.cells.get(member.cell) ?? 0) + Number(member.role === "node"));
  }

  /** Adds the next node of `cell`, or of the first cell. */
  addNode(inCell: string | undefined, { capacity, labels }: NodeDescription): NodeSpec {
    const [cell = ""] = inCell === undefined ? this.cells.keys() : [inCell];
    const name = defaultNames.node(cell, (this.cells.get(cell) ?? 0) + 1);
    const member: NodeSpec = { role: "node", name, cell, capacity, labels };
    this.add(member);
    return member;
  }
}

function numbers(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index + 1);
}

/** The path of a role that has no dedicated agent. */
export function findVacancy({ globalMasters, cells }: NonNullable<ScenarioFile["cluster"]>): FieldPath | undefined {
  if (globalMasters === 0) return ["cluster", "globalMasters"];
  for (const [index, cell] of cells.entries()) {
    for (const key of ["masters", "brokers"] as const) if (cell[key] === 0) return ["cluster", "cells", index, key];
  }
  return undefined;
}

function numbered(name: string, count: number | undefined): string[] {
  return count ? numbers(count).map((number) => name + number) : [name];
}

/** The cluster that a scenario describes. Records of node lists that are left out go to `onSkipped`. */
export async function topologyOf(
  { value: { cluster, seed, policy }, errorAt }: Document<ScenarioFile>,
  baseDir: string,
  onSkipped: (skipped: readonly Skipped[]) => void,
): Promise<Topology> {
  if (!cluster) throw errorAt(["cluster"], "is required");
  const vacancy = findVacancy(cluster);
  if (vacancy && !policy.standIn) throw errorAt(vacancy, "must be at least 1, unless policy.standIn is true");
  const topology = new Topology();
  for (const number of numbers(cluster.globalMasters)) {
    topology.add({ role: "global-master", name: defaultNames.globalMaster(number) });
  }
  for (const [cellIndex, { name, copies, split, brokers, masters, nodes }] of cluster.cells.entries()) {
    const path = ["cluster", "cells", cellIndex];
    const makeRoom = (count: number): void => {
      if (topology.members.size + count <= scenarioLimits.agents) return;
      throw errorAt(path, `brings the cluster over ${formatCount(scenarioLimits.agents)} agents`);
    };
    const addCell = (cell: string): void => {
      if (topology.cells.has(cell))
        throw errorAt([...path, "name"], `there are two cells named ${JSON.stringify(cell)}`);
      makeRoom(masters + brokers);
      for (const number of numbers(masters)) {
        topology.add({ role: "local-master", name: defaultNames.localMaster(cell, number), cell });
      }
      for (const number of numbers(brokers))
        topology.add({ role: "broker", name: defaultNames.broker(cell, number), cell });
    };
    for (const [copy, whole] of numbered(name, copies).entries()) {
      const cells = numbered(whole, split);
      for (const cell of cells) addCell(cell);
      let dealt = 0;
      for (const [groupIndex, group] of nodes.entries()) {
        const list =
          "format" in group
            ? await readNodeList(group, { baseDir, seed, stream: `nodes-${whole}-${groupIndex}` })
            : { nodes: Array(group.count).fill({ capacity: capacityOf(group), labels: group.labels }), skipped: [] };
        if (copy === 0) onSkipped(list.skipped);
        makeRoom(list.nodes.length);
        for (const node of list.nodes) topology.addNode(cells[dealt++ % cells.length], node);
      }
    }
  }
  for (const [index, { agent: names, lacks }] of cluster.outdated.entries()) {
    const capabilities = CAPABILITIES.filter((capability) => !lacks.includes(capability));
    for (const name of names) {
      const role = topology.members.get(name)?.role;
      if (role !== "node" && role !== "local-master") {
        const problem = `the cluster has no node or local master named ${JSON.stringify(name)}`;
        throw errorAt(["cluster", "outdated", index, "agent"], problem);
      }
      topology.outdated.set(name, { release: "outdated", capabilities });
    }
  }
  return topology;
}
