import { countUnsatisfiedOn, TARGET_QUALITY } from "../../policy/flex.ts";
import { add, countableOf, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { Facts } from "../facts/facts.ts";
import type { MachineFacts, StayFacts } from "../facts/types.ts";
import { Gauge } from "./gauge.ts";
import { ratio, recordOf, rounded } from "./numbers.ts";

export interface PackingSummary {
  readonly packing: {
    /** Mean shares of the cluster's capacity that running tasks asked for. */
    readonly allocated: { readonly cpu: number; readonly memory: number; readonly gpu: number };
    /** The shares of what they asked for that they left unused. */
    readonly slack: { readonly cpu: number; readonly memory: number };
    /** How often a task's memory use rose above its request. */
    readonly overruns: number;
    /** The share of the time in which over 1% of the tasks got neither their demand nor their request. */
    readonly shortOfQuality: number;
  };
}

const GAUGES = ["cpu", "memory", "gpu", "cpuHeld", "memoryHeld", "gpuHeld", "cpuIdle", "memoryIdle", "short"] as const;

function isOverrunning({ use, held }: StayFacts): boolean {
  return held.memoryBytes > 0 && use.memoryBytes > held.memoryBytes;
}

interface HostPacking {
  capacity: Resources;
  cpuMillis: number;
  memoryBytes: number;
  unsatisfied: number;
}

/** How well requests fill the cluster, and how well they fit what tasks truly use. */
export class Packing {
  private readonly gauges: Record<(typeof GAUGES)[number], Gauge>;
  private readonly loads: HostPacking[] = [];
  private capacity = NO_RESOURCES;
  private overruns = 0;
  private running = 0;
  private unsatisfied = 0;

  constructor(
    private readonly facts: Facts,
    private readonly warmUpMs: number,
  ) {
    this.gauges = recordOf(GAUGES, () => new Gauge(warmUpMs));
    facts.on("hostChanged", (host) => this.describe(host));
    facts.on("started", (stay) => this.change(undefined, stay));
    facts.on("halted", (stay) => this.change(stay, undefined));
    facts.on("changed", (stay, before) => this.change(before, stay));
  }

  summary(): PackingSummary {
    const { nowMs } = this.facts;
    const { cpu, memory, gpu, cpuHeld, memoryHeld, gpuHeld, cpuIdle, memoryIdle, short } = this.gauges;
    const isMeasured = nowMs > this.warmUpMs;
    const totalOf = (gauge: Gauge): number => (isMeasured ? gauge.total(nowMs) / (nowMs - this.warmUpMs) : gauge.value);
    const share = (part: Gauge, whole: Gauge): number => rounded(ratio(totalOf(part), totalOf(whole)), 6);
    return {
      packing: {
        allocated: { cpu: share(cpuHeld, cpu), memory: share(memoryHeld, memory), gpu: share(gpuHeld, gpu) },
        slack: { cpu: share(cpuIdle, cpuHeld), memory: share(memoryIdle, memoryHeld) },
        overruns: this.overruns,
        shortOfQuality: rounded(totalOf(short), 6),
      },
    };
  }

  private loadOf(host: MachineFacts): HostPacking {
    let load = this.loads[host.number];
    if (!load) {
      load = { capacity: NO_RESOURCES, cpuMillis: 0, memoryBytes: 0, unsatisfied: 0 };
      this.loads[host.number] = load;
    }
    return load;
  }

  private describe(host: MachineFacts): void {
    const { nowMs } = this.facts;
    const load = this.loadOf(host);
    const capacity = host.isPowered ? host.description.capacity : NO_RESOURCES;
    this.capacity = add(subtract(this.capacity, load.capacity), capacity);
    load.capacity = capacity;
    this.gauges.cpu.set(nowMs, this.capacity.cpuMillis);
    this.gauges.memory.set(nowMs, this.capacity.memoryBytes);
    this.gauges.gpu.set(nowMs, countableOf(this.capacity, "gpu"));
    this.judge(host);
  }

  private change(before: StayFacts | undefined, after: StayFacts | undefined): void {
    if (before) this.count(before, -1);
    if (after) this.count(after, 1);
    const wasOverrunning = before ? isOverrunning(before) : after?.origin !== "launch";
    if (after && isOverrunning(after) && !wasOverrunning && this.facts.nowMs >= this.warmUpMs) this.overruns++;
    const stay = after ?? before;
    if (stay) this.judge(stay.host);
  }

  private count({ host, held, use }: StayFacts, sign: 1 | -1): void {
    const { cpuHeld, memoryHeld, gpuHeld, cpuIdle, memoryIdle } = this.gauges;
    const load = this.loadOf(host);
    load.cpuMillis += sign * use.cpuMillis;
    load.memoryBytes += sign * use.memoryBytes;
    this.running += sign;
    this.shift(cpuHeld, sign * held.cpuMillis);
    this.shift(memoryHeld, sign * held.memoryBytes);
    this.shift(gpuHeld, sign * countableOf(held, "gpu"));
    this.shift(cpuIdle, sign * Math.max(0, held.cpuMillis - use.cpuMillis));
    this.shift(memoryIdle, sign * Math.max(0, held.memoryBytes - use.memoryBytes));
  }

  private judge(host: MachineFacts): void {
    const load = this.loadOf(host);
    const unsatisfied = countUnsatisfiedOn(load, load.capacity, () =>
      [...host.stays]
        .filter(({ haltedAtMs }) => haltedAtMs === undefined)
        .map(({ held, use }) => ({ request: held, demand: use })),
    );
    this.unsatisfied += unsatisfied - load.unsatisfied;
    load.unsatisfied = unsatisfied;
    const isShort = this.unsatisfied > 0 && 1 - this.unsatisfied / this.running < TARGET_QUALITY;
    this.shift(this.gauges.short, Number(isShort) - this.gauges.short.value);
  }

  private shift(gauge: Gauge, by: number): void {
    if (by !== 0) gauge.set(this.facts.nowMs, gauge.value + by);
  }
}
