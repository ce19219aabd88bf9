import type { Cancel, Ports } from "../../agents/ports.ts";
import type { Agent, AgentConfig, CellAgentConfig, NodeConfig } from "../../agents/roles.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { Settings } from "../../protocol/spec/settings.ts";
import { Process } from "../../simulator/process.ts";
import type { World } from "../../simulator/world.ts";
import type { Facts } from "../facts/facts.ts";
import type { Troubles } from "../facts/troubles.ts";
import { type Description, MachineFacts } from "../facts/types.ts";
import type { Member } from "../scenario/roster.ts";
import type { StepOf } from "../scenario/steps.ts";
import { SimulatedMachine, type Surroundings } from "./machine.ts";

/** From an agent's goodbye to its end. */
const FAREWELL_MS = 100;

export interface Roles {
  startNode(config: NodeConfig, ports: Ports): Agent;
  startBroker(config: CellAgentConfig, ports: Ports): Agent;
  startLocalMaster(config: CellAgentConfig, ports: Ports): Agent;
  startGlobalMaster(config: AgentConfig, ports: Ports): Agent;
}

/** An agent's place, which outlasts each of its lives. */
interface Seat {
  readonly member: Member;
  readonly machine: SimulatedMachine | undefined;
  life: { readonly agent: Agent; readonly process: Process } | undefined;
  wallErrorMs: number;
  endDowntime: Cancel | undefined;
}

/** The agents and machines of a simulation, and what can be done to them. */
export class SimulatedCluster {
  private readonly seats = new Map<string, Seat>();
  private readonly surroundings: Surroundings;
  /** By job id. The key `undefined` stands for all of its tasks. */
  private readonly fixedUse = new Map<string, Map<number | undefined, Resources>>();

  constructor(
    private readonly world: World,
    private readonly facts: Facts,
    private readonly troubles: Troubles,
    private readonly settings: Settings,
    private readonly roles: Roles,
  ) {
    this.surroundings = {
      facts,
      clock: new Process("machines", world.timeline),
      reaches: (source, ticket) => {
        const target = this.seats.get(String(ticket.machine))?.machine;
        return target?.synthetic.awaits(ticket) === true && world.network.connects(source, target.host.name);
      },
      fixedUseOf: ({ job, index }) => {
        const uses = this.fixedUse.get(job);
        return uses && (uses.get(index) ?? uses.get(undefined));
      },
    };
  }

  add(member: Member): void {
    const machine =
      member.role === "node"
        ? new SimulatedMachine(new MachineFacts(this.facts.hosts.size, member), this.surroundings)
        : undefined;
    this.seats.set(member.name, { member, machine, life: undefined, wallErrorMs: 0, endDowntime: undefined });
    if (machine) {
      this.facts.hosts.set(member.name, machine.host);
      this.facts.emit("hostChanged", machine.host);
    }
    this.start(member.name);
  }

  /** The agents that are alive and not frozen. */
  *running(): Iterable<Member> {
    for (const { member, life } of this.seats.values()) if (life?.process.isRunning) yield member;
  }

  /** Does nothing to an agent that is alive. */
  start(name: string): void {
    const seat = this.seatOf(name);
    if (seat.life) return;
    const ports = this.world.spawn(name);
    ports.clock.wallErrorMs = seat.wallErrorMs;
    seat.endDowntime?.();
    if (seat.machine) {
      seat.machine.process = ports.clock;
      seat.machine.setPower(true);
    }
    seat.life = { agent: this.startAgent(seat, ports), process: ports.clock };
  }

  crash(name: string): void {
    const seat = this.seatOf(name);
    if (!seat.life) return;
    seat.life.process.kill();
    seat.life.agent.stop();
    seat.life = undefined;
    seat.endDowntime = this.troubles.begin([name]);
  }

  kill(name: string): void {
    this.crash(name);
    this.seatOf(name).machine?.setPower(false);
  }

  shutdown(name: string): void {
    const { life } = this.seatOf(name);
    life?.process.call(() => life.agent.leave());
    life?.process.after(FAREWELL_MS, () => this.crash(name));
  }

  pause(name: string, durationMs: number): void {
    this.seatOf(name).life?.process.pause(durationMs);
    this.world.timeline.after(durationMs, this.troubles.begin([name]));
  }

  jumpClock(name: string, byMs: number): void {
    const seat = this.seatOf(name);
    seat.wallErrorMs += byMs;
    if (seat.life) seat.life.process.wallErrorMs = seat.wallErrorMs;
  }

  change(name: string, change: (description: Description) => Description): void {
    const { machine, life } = this.seatOf(name);
    if (!machine) return;
    machine.host.description = change(machine.host.description);
    machine.host.version++;
    this.facts.emit("hostChanged", machine.host);
    life?.process.call(() => life.agent.refresh());
  }

  degrade(name: string, { failLaunches, slowdown, fullDisk }: Omit<StepOf<"degrade">["what"], "node">): void {
    const { machine } = this.seatOf(name);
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
    for (const { name } of new Set(hosts)) this.seatOf(name).machine?.synthetic.refreshUse();
  }

  private seatOf(name: string): Seat {
    const seat = this.seats.get(name);
    if (!seat) throw new RangeError(`The simulation has no agent named ${name}.`);
    return seat;
  }

  private startAgent({ member, machine }: Seat, ports: Ports): Agent {
    const { roles, settings } = this;
    if (member.role === "global-master") return roles.startGlobalMaster({ name: member.name, settings }, ports);
    const config = { name: member.name, cell: member.cell, settings, software: this.facts.outdated.get(member.name) };
    if (!machine)
      return member.role === "broker" ? roles.startBroker(config, ports) : roles.startLocalMaster(config, ports);
    machine.agent = roles.startNode({ ...config, machine }, ports);
    return machine.agent;
  }
}
