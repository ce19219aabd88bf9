import { classOf, NODE_CLASSES } from "../../policy/node-class.ts";
import { HEALTH_CHECKS } from "../../protocol/health.ts";
import { type NodeView, nodeStateSchema } from "../../protocol/node-view.ts";
import { amountOf, dominantShare, namesIn } from "../../protocol/resources.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Instruments } from "./instruments.ts";
import type { Tap } from "./tap.ts";

type Readings = Instruments["readings"];

export function readProcess({ cpu, memory, startTime }: Readings): void {
  const { user, system } = process.cpuUsage();
  cpu.inc((user + system) / 1e6);
  memory.set(process.memoryUsage.rss());
  startTime.set(Math.round(performance.timeOrigin / 1000));
}

function readNode(readings: Readings, view: NodeView): void {
  const node = view.name;
  const ownClass = classOf(view);
  readings.nodeTasks.set({ node }, view.tasks);
  for (const each of NODE_CLASSES) readings.nodeClass.set({ node, class: each }, Number(each === ownClass));
  for (const check of HEALTH_CHECKS) {
    readings.nodeSick.set({ node, check }, Number(view.problems?.some((problem) => problem.check === check) === true));
  }
  for (const resource of namesIn(view.capacity)) {
    for (const figure of ["capacity", "requested", "used"] as const) {
      readings[figure].set({ node, resource }, amountOf(view[figure], resource) / (resource === "memory" ? 1 : 1000));
    }
  }
}

function readCell({ cellNodes }: Readings, tap: Tap): void {
  const { cell } = tap;
  for (let offset = 0; ; ) {
    const page = tap.ask(groups.master(cell), { type: "NodesQuery", offset });
    if (page?.type !== "NodesResponse") return;
    for (const state of nodeStateSchema.options) {
      cellNodes.inc({ cell, state }, page.nodes.filter((node) => node.state === state).length);
    }
    offset += page.nodes.length;
    if (offset >= page.total || page.nodes.length === 0) return;
  }
}

function readQueues({ queueTasks, queueUse, queueShare }: Readings, tap: Tap): void {
  const cluster = tap.ask(groups.anyGlobalMaster, { type: "ClusterQuery" });
  if (cluster?.type !== "ClusterResponse") return;
  for (const { name: queue, share } of cluster.queues) {
    const load = tap.ask(groups.queue(queue), { type: "QueueQuery", queue });
    if (load?.type !== "QueueResponse") continue;
    queueTasks.set({ queue, state: "pending" }, load.pendingTasks);
    queueTasks.set({ queue, state: "running" }, load.runningTasks);
    queueUse.set({ queue }, dominantShare(load.use, load.capacity));
    if (share !== undefined) queueShare.set({ queue }, share);
  }
}

/** Only the agent in charge of a node, a cell or a queue reports it, so that sums over processes are right. */
export function readAgent(readings: Readings, tap: Tap): void {
  if (tap.node) readNode(readings, tap.node);
  readCell(readings, tap);
  readQueues(readings, tap);
}
