import type { Ports } from "../../agents/ports.ts";
import type { Agent } from "../../agents/roles.ts";
import { RELEASE } from "../../protocol/compat/release.ts";
import type { Problem } from "../../protocol/health.ts";
import type { Settings } from "../../protocol/spec/settings.ts";
import type { AgentHost } from "../host.ts";
import type { Role } from "../roles.ts";
import { type AgentPlan, startAgent } from "../start-agent.ts";
import { createInstruments } from "./instruments.ts";
import { readAgent, readProcess } from "./readings.ts";
import { Tap } from "./tap.ts";

export interface ProcessHealth {
  readonly ready: boolean;
  readonly version: string;
  readonly nats: "connected" | "disconnected";
  readonly agents: readonly AgentHealth[];
}

interface AgentHealth {
  readonly name: string;
  readonly role: Role;
  readonly cell?: string;
  readonly state: string;
  readonly ready: boolean;
  /** Of a sick node. */
  readonly problems?: readonly Problem[];
  /** Of a node with a stand-in: the roles that it holds. */
  readonly standIn?: readonly Role[];
}

/** The health and the metrics of one process. It does no work of its own between scrapes. */
export class ProcessMonitor {
  /** Set once the process has reached NATS. */
  host: AgentHost | undefined;
  /** Set once the process has started every agent that it was asked for. */
  hasStartedAll = false;
  private readonly instruments = createInstruments();
  private readonly agents = new Map<Tap, Agent>();

  get contentType(): string {
    return this.instruments.registry.contentType;
  }

  /** Starts an agent, and watches it until it is stopped. */
  start(plan: AgentPlan, settings: Settings, ports: Ports): Agent {
    const tap = new Tap(plan, this.instruments.events);
    const tapped =
      plan.role === "node" ? { ...plan, machine: { ...plan.machine, driver: tap.driver(plan.machine.driver) } } : plan;
    const agent = startAgent(tapped, settings, tap.ports(ports));
    this.agents.set(tap, agent);
    const stop = (): void => {
      this.agents.delete(tap);
      agent.stop();
    };
    return { ...agent, stop };
  }

  health(): ProcessHealth {
    const agents = Array.from(this.agents, ([{ plan, cell, node }, agent]) => ({
      name: plan.name,
      role: plan.role,
      cell: cell || undefined,
      state: agent.state(),
      ready: agent.isReady(),
      problems: node?.problems,
      standIn: agent.standInRoles?.(),
    }));
    const isConnected = this.host?.link.isConnected === true;
    return {
      ready: isConnected && this.hasStartedAll && agents.length > 0 && agents.every(({ ready }) => ready),
      version: RELEASE,
      nats: isConnected ? "connected" : "disconnected",
      agents,
    };
  }

  scrape(): Promise<string> {
    const { readings, registry } = this.instruments;
    for (const reading of Object.values(readings)) reading.reset();
    readProcess(readings);
    readings.version.set({ version: RELEASE }, 1);
    readings.connected.set(Number(this.host?.link.isConnected === true));
    readings.dropped.inc(this.host?.droppedCount ?? 0);
    for (const [tap, agent] of this.agents) {
      readAgent(readings, tap);
      const labels = { agent: tap.plan.name, role: tap.plan.role, cell: tap.cell };
      readings.ready.set(labels, Number(agent.isReady()));
      if (labels.role.endsWith("master")) readings.leading.set(labels, Number(agent.state().startsWith("leading")));
      for (const role of agent.standInRoles?.() ?? []) {
        if (role !== "broker")
          readings.leading.set({ ...labels, role, cell: role === "local-master" ? tap.cell : "" }, 1);
      }
    }
    return registry.metrics();
  }
}
