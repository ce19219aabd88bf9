import type { DevControl, DevDescription, DevRequest } from "../../runtime/dev/control.ts";
import { capacityOf } from "../scenario/fields.ts";
import { changedBy, type Step, type StepOf } from "../scenario/steps.ts";
import { type AgentSpec, Topology } from "../scenario/topology.ts";

export const DEV_VERBS = ["kill", "crash", "restart", "pause", "partition", "heal", "addNode", "change"] as const;
export type DevStep = StepOf<(typeof DEV_VERBS)[number]>;

export function isDevStep(step: Step): step is DevStep {
  return DEV_VERBS.some((verb) => verb === step.verb);
}

export function topologyOfDev({ agents }: DevDescription): Topology {
  return new Topology(
    agents.map(({ name, role, cell = "", capacity = capacityOf({}), labels = {} }): AgentSpec => {
      if (role === "global-master") return { role, name };
      return role === "node" ? { role, name, cell, capacity, labels } : { role, name, cell };
    }),
  );
}

/** Applies fault and change steps to the agents of `haggle dev`. */
export class DevFaults {
  private readonly partitions = new Set<DevRequest>();

  constructor(
    readonly control: DevControl,
    private readonly speed: number,
  ) {}

  /** Returns the way to undo the step, if it has one. */
  async apply(step: DevStep): Promise<(() => Promise<void>) | undefined> {
    const { control } = this;
    switch (step.verb) {
      case "kill":
      case "crash":
      case "restart":
        for (const name of step.what) await control.ask({ kind: step.verb, name });
        return async () => {
          for (const name of step.what) await control.ask({ kind: "restart", name });
        };
      case "pause":
        for (const name of step.what)
          await control.ask({ kind: "pause", name, durationMs: (step.forMs ?? 0) / this.speed });
        return undefined;
      case "partition": {
        const request: DevRequest = { kind: "partition", names: step.what.agents, blocked: step.what.blocked };
        this.partitions.add(request);
        await control.ask(request);
        return () => this.mend([request]);
      }
      case "heal":
        await this.heal();
        return undefined;
      case "addNode": {
        const [firstCell = ""] = (await this.topology()).cells.keys();
        const { cell = firstCell, count, labels } = step.what;
        for (let added = 0; added < count; added++) {
          await control.ask({ kind: "add-node", cell, capacity: capacityOf(step.what), labels });
        }
        return undefined;
      }
      case "change": {
        const { members } = await this.topology();
        for (const node of step.what.node.map((name) => members.get(name))) {
          if (node?.role === "node") await control.ask({ kind: "change", name: node.name, ...changedBy(step, node) });
        }
        return undefined;
      }
    }
  }

  heal(): Promise<void> {
    return this.mend([...this.partitions]);
  }

  private async topology(): Promise<Topology> {
    return topologyOfDev(await this.control.ask({ kind: "describe" }));
  }

  /** `dev` heals everything at once, so the partitions that stay are made again. */
  private async mend(mended: readonly DevRequest[]): Promise<void> {
    if (mended.filter((request) => this.partitions.delete(request)).length === 0) return;
    await this.control.ask({ kind: "heal" });
    for (const request of this.partitions) await this.control.ask(request);
  }
}
