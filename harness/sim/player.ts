import type { Cancel } from "../../agents/ports.ts";
import { type Cut, LEDGER, type NetworkConditions, partitionOf } from "../../simulator/network.ts";
import type { World } from "../../simulator/world.ts";
import { EVERYONE, type FaultLog } from "../facts/fault-log.ts";
import { capacityOf, withAmounts } from "../scenario/fields.ts";
import type { ScriptEvent } from "../scenario/script.ts";
import { changedBy, type Step } from "../scenario/steps.ts";
import type { Topology } from "../scenario/topology.ts";
import type { SimulatedCluster } from "./cluster.ts";
import type { Operator } from "./operator.ts";

/** Whether a message may be lost, or held up for long enough to matter to a time-out. */
export function isUnreliable(conditions: NetworkConditions, heartbeatMs: number): boolean {
  const { loss, reorder, undecodable, delayMs, jitterMs } = conditions;
  return loss > 0 || reorder > 0 || undecodable > 0 || delayMs + jitterMs > heartbeatMs / 4;
}

const NOT_DEGRADED = { failLaunches: false, slowdown: 1, fullDisk: false };

/** Plays events in a simulation. */
export class Player {
  /** When the last step with a `for` is undone. */
  undoneByMs = 0;
  /** The faults that a `heal` step undoes. */
  private readonly faults = new Set<Cancel>();
  private fullDisks = 0;
  private endUnreliability: Cancel | undefined;

  constructor(
    private readonly world: World,
    private readonly topology: Topology,
    private readonly cluster: SimulatedCluster,
    private readonly operator: Operator,
    private readonly faultLog: FaultLog,
    private readonly heartbeatMs: number,
  ) {
    this.changeNetwork({});
  }

  play(event: ScriptEvent): void {
    if (!("verb" in event)) {
      this.operator.submit({ spec: event.spec, after: [] }, event.taskNumbers);
      return;
    }
    const undo = this.apply(event);
    if (event.verb !== "submit") this.faultLog.disturb();
    if (event.forMs === undefined) return;
    const undoing = this.world.timeline.after(event.forMs, () => {
      undo?.();
      this.faultLog.disturb();
    });
    this.undoneByMs = Math.max(this.undoneByMs, undoing.atMs);
  }

  /** Returns the way to undo the step, if it has one. */
  private apply(step: Step): Cancel | undefined {
    const { cluster, operator } = this;
    switch (step.verb) {
      case "submit":
        operator.submit(step.what);
        break;
      case "cancel":
        operator.cancel(step.what);
        break;
      case "migrate":
        operator.migrate(step.what.job, step.what.task, step.what.to);
        break;
      case "drain":
      case "undrain":
        operator.drain(step.what, step.verb === "undrain");
        break;
      case "rebalance":
        operator.rebalance();
        break;
      case "addNode":
        for (let added = 0; added < step.what.count; added++) {
          cluster.add(
            this.topology.addNode(step.what.cell, { capacity: capacityOf(step.what), labels: step.what.labels }),
          );
        }
        break;
      case "change":
        for (const name of step.what.node) cluster.change(name, (description) => changedBy(step, description));
        break;
      case "use": {
        const job = operator.find(step.what.job);
        if (job) cluster.fixUse(job.id, step.what.task, withAmounts(job.spec.task.resources, step.what));
        break;
      }
      case "state": {
        const { job: name, overhead, checkpoint, dirtyRate, saveTime, restartTime } = step.what;
        const job = name === undefined ? undefined : operator.find(name);
        if (name !== undefined && !job) break;
        cluster.states.set(job?.id, {
          overheadBytes: overhead,
          checkpointBytes: checkpoint,
          dirtyBytesPerSecond: dirtyRate,
          saveMs: saveTime,
          restartMs: restartTime,
        });
        break;
      }
      case "kill":
      case "crash":
      case "shutdown":
        for (const name of step.what) cluster[step.verb](name);
        return () => this.restart(step.what);
      case "restart":
        this.restart(step.what);
        break;
      case "upgrade":
        for (const name of step.what) cluster.upgrade(name);
        this.restart(step.what);
        break;
      case "pause":
        for (const name of step.what) cluster.pause(name, step.forMs ?? 0);
        break;
      case "degrade":
        for (const name of step.what.node) cluster.degrade(name, step.what);
        return () => {
          for (const name of step.what.node) cluster.degrade(name, NOT_DEGRADED);
        };
      case "clock":
        for (const name of step.what.agent) cluster.jumpClock(name, step.what.jump);
        break;
      case "partition":
        return this.cut(partitionOf(step.what.agents, step.what.blocked), step.what.agents);
      case "outage":
        if (step.what === "disk") return this.fillDisk();
        return this.cut(step.what === "ledger" ? partitionOf([LEDGER]) : () => true, []);
      case "network":
        this.changeNetwork(step.what);
        break;
      case "heal":
        for (const heal of this.faults) heal();
        break;
    }
    return undefined;
  }

  private restart(names: readonly string[]): void {
    for (const name of names) {
      this.cluster.crash(name);
      this.cluster.start(name);
    }
  }

  private untilHealed(undo: Cancel): Cancel {
    const heal = (): void => {
      if (this.faults.delete(heal)) undo();
    };
    this.faults.add(heal);
    return heal;
  }

  private cut(cut: Cut, isolated: readonly string[]): Cancel {
    const heal = this.world.network.cut(cut);
    const endFault = this.faultLog.begin(isolated);
    return this.untilHealed(() => {
      heal();
      endFault();
    });
  }

  private fillDisk(): Cancel {
    const { ledger } = this.world;
    ledger.isFull = ++this.fullDisks > 0;
    return this.untilHealed(() => {
      ledger.isFull = --this.fullDisks > 0;
    });
  }

  private changeNetwork(change: Partial<NetworkConditions>): void {
    const { network } = this.world;
    network.conditions = { ...network.conditions, ...change };
    this.endUnreliability?.();
    if (isUnreliable(network.conditions, this.heartbeatMs)) this.endUnreliability = this.faultLog.begin([EVERYONE]);
  }
}
