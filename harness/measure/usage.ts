import { classOf, NODE_CLASSES, type NodeClass } from "../../policy/node-class.ts";
import { add, dominantShare, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { QueueSettings } from "../../protocol/spec/settings.ts";
import type { Facts } from "../facts/facts.ts";
import type { MachineFacts, StayFacts } from "../facts/types.ts";
import { bucketMsFor, Gauge } from "./gauge.ts";
import { ratio, recordOf, rounded } from "./numbers.ts";

export interface UsageSummary {
  /** The cores that tasks held, times the time for which they held them. */
  readonly processorSeconds: number;
  /** Shares of the time of the nodes that have power, by their tasks' true use. */
  readonly nodeShare: Record<NodeClass, number>;
  /**
   * `nodeShare.overloaded` in two parts. `forced` falls in moments when the tasks together used more CPU or memory than
   * the whole cluster had, so that no placement was free of overload. `avoidable` is the rest.
   */
  readonly overload: { readonly forced: number; readonly avoidable: number };
  /** Mean shares of the cluster's capacity that tasks truly used. */
  readonly utilisation: { readonly cpu: number; readonly memory: number };
  /** `use` is the mean dominant share of the cluster that the queue's running tasks requested. */
  readonly queues: Record<string, { readonly share: number | null; readonly use: number }>;
  /** The same figures, as means over each interval from the start. */
  readonly overTime: {
    readonly intervalSeconds: number;
    readonly nodeShare: Record<NodeClass, number[]>;
    readonly utilisation: { readonly cpu: number[]; readonly memory: number[] };
    readonly queues: Record<string, number[]>;
  };
}

interface HostUsage {
  tasks: number;
  used: Resources;
  production: Resources;
  capacity: Resources;
  /** None without power. */
  class: NodeClass | undefined;
}

interface QueueUse {
  readonly share: number | undefined;
  readonly gauge: Gauge;
  requested: Resources;
}

/** How full the nodes are, and with whose work. */
export class Usage {
  private readonly loads: HostUsage[] = [];
  private readonly queues: Map<string, QueueUse>;
  private readonly classes: Record<NodeClass, Gauge>;
  private readonly totals: Record<"nodes" | "cpu" | "memory" | "cpuUsed" | "memoryUsed", Gauge>;
  private readonly overload: Record<"forced" | "avoidable", Gauge>;
  private readonly cpuHeld = new Gauge(0);
  private capacity = NO_RESOURCES;

  constructor(
    private readonly facts: Facts,
    queues: readonly QueueSettings[],
    private readonly warmUpMs: number,
  ) {
    const gauge = (): Gauge => new Gauge(warmUpMs);
    this.queues = new Map(queues.map(({ name, share }) => [name, { share, gauge: gauge(), requested: NO_RESOURCES }]));
    this.classes = recordOf(NODE_CLASSES, gauge);
    this.totals = recordOf(["nodes", "cpu", "memory", "cpuUsed", "memoryUsed"], gauge);
    this.overload = recordOf(["forced", "avoidable"], gauge);
    facts.on("hostChanged", (host) => this.describe(host));
    facts.on("started", (stay) => this.count(stay, 1));
    facts.on("halted", (stay) => this.count(stay, -1));
    facts.on("changed", (stay, before) => {
      this.count(before, -1);
      this.count(stay, 1);
    });
  }

  summary(): UsageSummary {
    const { nowMs } = this.facts;
    const { nodes, cpu, memory, cpuUsed, memoryUsed } = this.totals;
    // A run that is over before any time counts is described by its last moment.
    const totalOf = (gauge: Gauge): number => (nowMs > this.warmUpMs ? gauge.total(nowMs) : gauge.value);
    const mean = (part: Gauge, whole: Gauge): number => rounded(ratio(totalOf(part), totalOf(whole)), 9);
    const means = (part: Gauge, whole?: Gauge): number[] => {
      const wholes = whole?.means(nowMs);
      return part.means(nowMs).map((value, bucket) => rounded(ratio(value, wholes?.[bucket] ?? 1), 5));
    };
    const queues = [...this.queues];
    const measuredMs = nowMs > this.warmUpMs ? nowMs - this.warmUpMs : 1;
    return {
      processorSeconds: rounded(this.cpuHeld.total(nowMs) / 1e6),
      nodeShare: recordOf(NODE_CLASSES, (name) => mean(this.classes[name], nodes)),
      overload: { forced: mean(this.overload.forced, nodes), avoidable: mean(this.overload.avoidable, nodes) },
      utilisation: { cpu: mean(cpuUsed, cpu), memory: mean(memoryUsed, memory) },
      queues: Object.fromEntries(
        queues.map(([name, { share, gauge }]) => [
          name,
          { share: share ?? null, use: rounded(totalOf(gauge) / measuredMs, 6) },
        ]),
      ),
      overTime: {
        intervalSeconds: bucketMsFor(nowMs) / 1000,
        nodeShare: recordOf(NODE_CLASSES, (name) => means(this.classes[name], nodes)),
        utilisation: { cpu: means(cpuUsed, cpu), memory: means(memoryUsed, memory) },
        queues: Object.fromEntries(queues.map(([name, { gauge }]) => [name, means(gauge)])),
      },
    };
  }

  private loadOf(host: MachineFacts): HostUsage {
    let load = this.loads[host.number];
    if (!load) {
      load = { tasks: 0, used: NO_RESOURCES, production: NO_RESOURCES, capacity: NO_RESOURCES, class: undefined };
      this.loads[host.number] = load;
    }
    return load;
  }

  private describe(host: MachineFacts): void {
    const { nowMs } = this.facts;
    const load = this.loadOf(host);
    this.capacity = subtract(this.capacity, load.capacity);
    load.capacity = host.isPowered ? host.description.capacity : NO_RESOURCES;
    this.capacity = add(this.capacity, load.capacity);
    this.totals.cpu.set(nowMs, this.capacity.cpuMillis);
    this.totals.memory.set(nowMs, this.capacity.memoryBytes);
    this.shift(this.totals.nodes, Number(host.isPowered) - Number(load.class !== undefined));
    this.classify(load);
    for (const { gauge, requested } of this.queues.values()) gauge.set(nowMs, dominantShare(requested, this.capacity));
  }

  private count({ host, spec, held, use }: StayFacts, sign: 1 | -1): void {
    const combine = sign > 0 ? add : subtract;
    const load = this.loadOf(host);
    load.tasks += sign;
    if (spec.priority === "production") load.production = combine(load.production, held);
    load.used = combine(load.used, use);
    this.shift(this.totals.cpuUsed, sign * use.cpuMillis);
    this.shift(this.totals.memoryUsed, sign * use.memoryBytes);
    this.shift(this.cpuHeld, sign * held.cpuMillis);
    this.classify(load);
    const queue = this.queues.get(spec.queue);
    if (!queue) return;
    queue.requested = combine(queue.requested, held);
    queue.gauge.set(this.facts.nowMs, dominantShare(queue.requested, this.capacity));
  }

  private classify(load: HostUsage): void {
    const now = load.capacity === NO_RESOURCES ? undefined : classOf(load);
    if (now !== load.class) {
      if (load.class) this.shift(this.classes[load.class], -1);
      if (now) this.shift(this.classes[now], 1);
      load.class = now;
    }
    this.splitOverload();
  }

  private splitOverload(): void {
    const { cpu, memory, cpuUsed, memoryUsed } = this.totals;
    const { forced, avoidable } = this.overload;
    const nodes = this.classes.overloaded.value;
    const isForced = cpuUsed.value > cpu.value || (memory.value > 0 && memoryUsed.value > memory.value);
    this.shift(forced, (isForced ? nodes : 0) - forced.value);
    this.shift(avoidable, (isForced ? 0 : nodes) - avoidable.value);
  }

  private shift(gauge: Gauge, by: number): void {
    if (by !== 0) gauge.set(this.facts.nowMs, gauge.value + by);
  }
}
