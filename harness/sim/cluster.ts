import type { SyntheticState } from "../../agents/driver/synthetic/hooks.ts";
import type { Cancel, Ports } from "../../agents/ports.ts";
import type { Agent, Roles } from "../../agents/roles.ts";
import { startNodeAndStandIn } from "../../agents/stand-in/start.ts";
import { distanceBetween, type Site } from "../../policy/move-cost.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { Settings } from "../../protocol/spec/settings.ts";
import { Process } from "../../simulator/process.ts";
import type { World } from "../../simulator/world.ts";
import type { Facts } from "../facts/facts.ts";
import type { FaultLog } from "../facts/fault-log.ts";
import { type Description, MachineFacts } from "../facts/types.ts";
import type { StepOf } from "../scenario/steps.ts";
import type { AgentSpec } from "../scenario/topology.ts";
import { type MachineContext, SimulatedMachine } from "./machine.ts";

/** From an agent's `leave` to its stop. */
const SHUTDOWN_DELAY_MS = 100;

/** What is kept of an agent across its restarts. */
interface AgentSlot {
  readonly member: AgentSpec;
  readonly machine: SimulatedMachine | undefined;
  instance: { readonly agent: Agent; readonly process: Process } | undefined;
  wallErrorMs: number;
  endDowntime: Cancel | undefined;
}

function siteOf({ name, cell, description }: MachineFacts): Site {
  return { name, cell, labels: description.labels };
}

/** The agents and machines of a simulation, and what can be done to them. */
export class SimulatedCluster {
  /** By job id. The key `undefined` stands for every job that has none of its own. */
  readonly states = new Map<string | undefined, SyntheticState>();
  private readonly slots = new Map<string, AgentSlot>();
  private readonly context: MachineContext;
  /** By job id. The key `undefined` stands for all of its tasks. */
  private readonly fixedUse = new Map<string, Map<number | undefined, Resources>>();

  constructor(
    private readonly world: World,
    private readonly facts: Facts,
    private readonly faultLog: FaultLog,
    private readonly settings: Settings,
    private readonly roles: Roles,
  ) {
    this.context = {
      facts,
      clock: new Process("machines", world.timeline),
      reaches: (source, ticket) => {
        const target = this.slots.get(String(ticket.machine))?.machine;
        return target?.awaits(ticket) === true && world.network.connects(source, target.host.name);
      },
      bandwidth: (source, ticket) => {
        const { bytesPerSecond = settings.policy.bandwidthBytesPerSecond } = world.network.conditions;
        const target = facts.hosts.get(String(ticket.machine)) ?? source;
        return bytesPerSecond / distanceBetween(siteOf(source), siteOf(target));
      },
      stateOf: ({ job }) => this.states.get(job) ?? this.states.get(undefined),
      fixedUseOf: ({ job, index }) => {
        const uses = this.fixedUse.get(job);
        return uses && (uses.get(index) ?? uses.get(undefined));
      },
    };
  }

  add(member: AgentSpec): void {
    const machine =
      member.role === "node"
        ? new SimulatedMachine(new MachineFacts(this.facts.hosts.size, member), this.context)
        : undefined;
    this.slots.set(member.name, { member, machine, instance: undefined, wallErrorMs: 0, endDowntime: undefined });
    if (machine) {
      this.facts.hosts.set(member.name, machine.host);
      this.facts.emit("hostChanged", machine.host);
    }
    this.start(member.name);
  }

  /** The agents that are alive and not frozen. */
  *running(): Iterable<AgentSpec> {
    for (const { member, instance } of this.slots.values()) if (instance?.process.isRunning) yield member;
  }

  /** Does nothing to an agent that is alive. */
  start(name: string): void {
    const slot = this.slotOf(name);
    if (slot.instance) return;
    const ports = this.world.spawn(name);
    ports.clock.wallErrorMs = slot.wallErrorMs;
    slot.endDowntime?.();
    if (slot.machine) {
      slot.machine.process = ports.clock;
      slot.machine.setPower(true);
    }
    slot.instance = { agent: this.startAgent(slot, ports), process: ports.clock };
  }

  crash(name: string): void {
    const slot = this.slotOf(name);
    if (!slot.instance) return;
    slot.instance.process.kill();
    slot.instance.agent.stop();
    slot.instance = undefined;
    slot.endDowntime = this.faultLog.begin([name]);
  }

  kill(name: string): void {
    this.crash(name);
    this.slotOf(name).machine?.setPower(false);
  }

  shutdown(name: string): void {
    const { instance } = this.slotOf(name);
    instance?.process.call(() => instance.agent.leave());
    instance?.process.after(SHUTDOWN_DELAY_MS, () => this.crash(name));
  }

  pause(name: string, durationMs: number): void {
    this.slotOf(name).instance?.process.pause(durationMs);
    this.world.timeline.after(durationMs, this.faultLog.begin([name]));
  }

  jumpClock(name: string, byMs: number): void {
    const slot = this.slotOf(name);
    slot.wallErrorMs += byMs;
    if (slot.instance) slot.instance.process.wallErrorMs = slot.wallErrorMs;
  }

  change(name: string, change: (description: Description) => Description): void {
    const { machine, instance } = this.slotOf(name);
    if (!machine) return;
    machine.host.description = change(machine.host.description);
    machine.host.version++;
    this.facts.emit("hostChanged", machine.host);
    instance?.process.call(() => instance.agent.refresh());
  }

  degrade(name: string, { failLaunches, slowdown, fullDisk }: Omit<StepOf<"degrade">["what"], "node">): void {
    const { machine } = this.slotOf(name);
    if (!machine) return;
    machine.host.failsLaunches = failLaunches;
    machine.synthetic.degrade(failLaunches, slowdown);
    machine.setDiskFull(fullDisk);
  }

  /** From its next start on, the agent has every capability. */
  upgrade(name: string): void {
    this.facts.outdated.delete(name);
  }

  /** From now on the task, or with no index every task of the job, uses this much wherever it runs. */
  fixUse(job: string, index: number | undefined, use: Resources): void {
    const earlier = index === undefined ? undefined : this.fixedUse.get(job);
    this.fixedUse.set(job, new Map(earlier).set(index, use));
    const hosts = this.facts.jobs.get(job)?.tasks.flatMap((task) => task?.stays.map(({ host }) => host) ?? []);
    for (const { name } of new Set(hosts)) this.slotOf(name).machine?.synthetic.refreshUse();
  }

  private slotOf(name: string): AgentSlot {
    const slot = this.slots.get(name);
    if (!slot) throw new RangeError(`The simulation has no agent named ${name}.`);
    return slot;
  }

  private startAgent({ member, machine }: AgentSlot, ports: Ports): Agent {
    const { roles, settings } = this;
    if (member.role === "global-master") return roles.startGlobalMaster({ name: member.name, settings }, ports);
    const config = { name: member.name, cell: member.cell, settings, software: this.facts.outdated.get(member.name) };
    if (!machine)
      return member.role === "broker" ? roles.startBroker(config, ports) : roles.startLocalMaster(config, ports);
    machine.agent = startNodeAndStandIn({ ...config, machine }, ports, roles);
    return machine.agent;
  }
}
