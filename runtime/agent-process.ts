import type { Logger } from "pino";
import type { Agent } from "../agents/roles.ts";
import type { Settings } from "../protocol/spec/settings.ts";
import type { Endpoint } from "./endpoint.ts";
import { AgentHost, type NodeOptions } from "./host.ts";
import type { MetricsSetting } from "./metrics/address.ts";
import { ProcessMonitor } from "./metrics/monitor.ts";
import { serveMetrics } from "./metrics/server.ts";
import type { Role } from "./roles.ts";
import { type AgentPlan, leaveAndStop, untilTrue } from "./start-agent.ts";
import { unlessAborted, whenAborted } from "./stop-signal.ts";
import { findCgroupHome, prioritize } from "./tasks/host/cgroups.ts";

export interface AgentProcessOptions {
  readonly endpoint: Endpoint;
  readonly logger: Logger;
  readonly settings: Settings;
  readonly cell: string;
  /** The agent's name for each role that this process has. */
  readonly names: ReadonlyMap<Role, string>;
  readonly node: Omit<NodeOptions, "nodeName">;
  readonly metrics?: MetricsSetting;
}

/** Runs one process of a real cluster until `stop` aborts. Its tasks run on after that. */
export async function runAgentProcess(options: AgentProcessOptions, stop: AbortSignal): Promise<void> {
  // First, so that a process which waits for NATS can say so.
  const monitor = new ProcessMonitor();
  const server = await serveMetrics(monitor, options.metrics);
  if (server.url) options.logger.info({ url: server.url }, "serving metrics");
  await runAgents(options, monitor, stop).finally(() => server.close());
}

async function runAgents(options: AgentProcessOptions, monitor: ProcessMonitor, stop: AbortSignal): Promise<void> {
  const { logger, settings, cell, names } = options;
  const everyName = [...names.values()].join(", ");
  const host = await unlessAborted(AgentHost.open({ ...options, name: everyName }), stop);
  if (!host) return;
  monitor.host = host;
  const nodeName = names.get("node");
  const closeAndThrow = (error: unknown): Promise<never> => host.close().then(() => Promise.reject(error));
  const machine =
    nodeName === undefined
      ? undefined
      : await host.openMachine({ ...options.node, nodeName, cell }).catch(closeAndThrow);
  // With a group of their own, tasks do not compete with this process directly.
  if (machine && options.node.cgroup === undefined) prioritize(findCgroupHome(options.node.cgroups), process.pid);
  for (const notice of machine?.notices ?? []) logger.warn(notice);

  const agents: Agent[] = [];
  const start = (plan: AgentPlan): number => agents.push(monitor.start(plan, settings, host.portsFor(plan.name)));
  if (nodeName !== undefined && machine) start({ role: "node", name: nodeName, cell, machine });
  const stopWatching = machine?.onChange(() => agents[0]?.refresh());
  if (names.has("local-master") || names.has("global-master")) await unlessAborted(host.keepLedger(), stop);
  for (const [role, name] of names) if (role !== "node" && !stop.aborted) start({ role, name, cell });
  monitor.hasStartedAll = true;

  const slow = setTimeout(() => logger.warn(describeWait(agents, cell)), 5 * settings.timing.heartbeatMs);
  const isReady = await untilTrue(() => agents.every((agent) => agent.isReady()), stop);
  clearTimeout(slow);
  if (isReady) logger.info({ agents: everyName, cell }, "this process is ready");

  await whenAborted(stop);
  logger.info(machine ? "stopping; tasks run on, for the next agent here to adopt" : "stopping");
  stopWatching?.();
  await leaveAndStop(host, agents);
  await machine?.close();
  await host.close();
}

function describeWait(agents: readonly Agent[], cell: string): string {
  const states = agents.filter((agent) => !agent.isReady()).map((agent) => agent.state());
  return `still starting (${states.join(", ")}): does cell ${JSON.stringify(cell)} have a local master? With policy.standIn, a node takes that role`;
}
