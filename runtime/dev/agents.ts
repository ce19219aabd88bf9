import type { Agent, MachineDescription } from "../../agents/roles.ts";
import { InputError } from "../../protocol/errors.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { Labels } from "../../protocol/spec/constraints.ts";
import type { Settings } from "../../protocol/spec/settings.ts";
import type { TaskId } from "../../protocol/stay.ts";
import { defaultNames } from "../../protocol/wire/addresses.ts";
import { type AgentHost, nodeFolder } from "../host.ts";
import type { LiveMachine } from "../machine.ts";
import type { ProcessMonitor } from "../metrics/monitor.ts";
import { type AgentPlan, leaveAndStop } from "../start-agent.ts";
import { whenAborted } from "../stop-signal.ts";
import type { DevDescription, DevRequest } from "./control.ts";
import type { Faults } from "./faults.ts";

interface DevNode {
  readonly role: "node";
  readonly name: string;
  readonly cell: string;
  capacity: Partial<Resources>;
  labels: Labels;
  /** Absent while the machine is "dead". */
  machine?: LiveMachine;
}

type DevAgent = (Exclude<AgentPlan, { role: "node" }> | DevNode) & { agent?: Agent };

/** The agents of `dev`, and what `inject` may do to them. */
export class DevAgents {
  private readonly members = new Map<string, DevAgent>();
  /** By job, and then by task index, or `undefined` for the whole job. */
  private readonly fixedUse = new Map<string, Map<number | undefined, Resources>>();

  constructor(
    private readonly host: AgentHost,
    private readonly monitor: ProcessMonitor,
    private readonly faults: Faults,
    private readonly nodesFolder: string,
    private readonly settings: Settings,
  ) {}

  add(plan: Exclude<AgentPlan, { role: "node" }>): void {
    this.members.set(plan.name, { ...plan, agent: this.launch(plan) });
  }

  async addNode(cell: string, capacity: Partial<Resources>, labels: Labels): Promise<void> {
    const name = defaultNames.node(cell, this.nodes().filter((node) => node.cell === cell).length + 1);
    const node: DevAgent = { role: "node", name, cell, capacity, labels };
    await this.start(node);
    this.members.set(name, node);
  }

  notices(): Set<string> {
    return new Set(this.machines().flatMap(({ notices }) => notices));
  }

  areReady(): boolean {
    return [...this.members.values()].every(({ agent }) => agent?.isReady());
  }

  describe(): DevDescription {
    const agents = [...this.members.values()].map((member) => ({
      name: member.name,
      role: member.role,
      cell: "cell" in member ? member.cell : undefined,
      isRunning: member.agent !== undefined,
      ...(member.role === "node" && describeNode(member)),
    }));
    return { heartbeatMs: this.settings.timing.heartbeatMs, agents };
  }

  async obey(request: DevRequest): Promise<DevDescription> {
    await this.apply(request);
    return this.describe();
  }

  /** The agents go first, so that none replaces a task that is being stopped. The endings wait on disk. */
  async shutDown(hurry: AbortSignal): Promise<void> {
    this.faults.heal();
    await leaveAndStop(
      this.host,
      [...this.members.values()].flatMap(({ agent }) => agent ?? []),
    );
    const machines = this.machines();
    const stopAll = (graceMs?: number): Promise<unknown> => Promise.all(machines.map((each) => each.stopAll(graceMs)));
    await Promise.race([stopAll(), whenAborted(hurry).then(() => stopAll(0))]);
    await Promise.all(machines.map((machine) => machine.close()));
  }

  private async apply(request: DevRequest): Promise<void> {
    switch (request.kind) {
      case "describe":
        return;
      case "crash":
        return crash(this.named(request.name));
      case "kill":
        return kill(this.named(request.name));
      case "restart":
        crash(this.named(request.name));
        return this.start(this.named(request.name));
      case "pause":
        return this.faults.pause(this.named(request.name).name, request.durationMs);
      case "partition":
        return this.faults.partition({
          ...request,
          names: new Set(request.names.map((name) => this.named(name).name)),
        });
      case "heal":
        return this.faults.heal();
      case "add-node":
        if (![...this.members.values()].some((member) => "cell" in member && member.cell === request.cell)) {
          throw new InputError(`this cluster has no cell ${JSON.stringify(request.cell)}`);
        }
        return this.addNode(request.cell, request.capacity, request.labels);
      case "change": {
        const node = this.named(request.name);
        if (node.role !== "node") throw new InputError(`${JSON.stringify(node.name)} is not a node`);
        node.capacity = request.capacity ?? node.capacity;
        node.labels = request.labels ?? node.labels;
        return node.agent?.refresh();
      }
      case "use": {
        const earlier = request.index === undefined ? undefined : this.fixedUse.get(request.job);
        this.fixedUse.set(request.job, (earlier ?? new Map()).set(request.index, request.use));
        for (const machine of this.machines()) machine.synthetic.refreshUse();
      }
    }
  }

  private async start(member: DevAgent): Promise<void> {
    if (member.role !== "node") {
      member.agent = this.launch(member);
      return;
    }
    const fixedUseOf = ({ job, index }: TaskId): Resources | undefined =>
      this.fixedUse.get(job)?.get(index) ?? this.fixedUse.get(job)?.get(undefined);
    if (!member.machine) {
      member.machine = await this.host.openMachine({
        nodeName: member.name,
        cell: member.cell,
        stateDir: nodeFolder(this.nodesFolder, member.name),
        limitMemory: true,
        synthetic: { fixedUseOf },
      });
      member.machine.onChange(() => member.agent?.refresh());
    }
    const { machine } = member;
    const describe = (): MachineDescription => ({ ...machine.describe(), ...describeNode(member) });
    member.agent = this.launch({
      role: "node",
      name: member.name,
      cell: member.cell,
      machine: { ...machine, describe },
    });
  }

  private launch(plan: AgentPlan): Agent {
    return this.monitor.start(plan, this.settings, this.host.portsFor(plan.name));
  }

  private named(name: string): DevAgent {
    const member = this.members.get(name);
    if (!member) throw new InputError(`"haggle dev" runs no agent named ${JSON.stringify(name)}`);
    return member;
  }

  private nodes(): DevNode[] {
    return [...this.members.values()].filter((member) => member.role === "node");
  }

  private machines(): LiveMachine[] {
    return this.nodes().flatMap(({ machine }) => machine ?? []);
  }
}

function describeNode({ machine, capacity, labels }: DevNode): { capacity: Resources; labels: Labels } {
  const detected = machine?.describe();
  return {
    capacity: { cpuMillis: 0, memoryBytes: 0, ...detected?.capacity, ...capacity },
    labels: { ...detected?.labels, ...labels },
  };
}

function crash(member: DevAgent): void {
  member.agent?.stop();
  member.agent = undefined;
}

async function kill(member: DevAgent): Promise<void> {
  crash(member);
  if (member.role !== "node") return;
  const { machine } = member;
  member.machine = undefined;
  await machine?.stopAll(0);
  await machine?.close();
}
