import type { Resources } from "../protocol/resources.ts";
import type { JobSpec } from "../protocol/spec/job.ts";
import { MEBIBYTE } from "../protocol/units.ts";

// Autopilot's moving-window recommender. Times are in windows, which are five minutes unless set otherwise.

const CPU_HALF_LIFE = 144;
const MEMORY_HALF_LIFE = 576;
/** The highest recommendation of this many windows stands. */
const HOLD = 12;
const MARGIN = 1.15;
const BUCKET_RATIO = 1.02;
/** A request that is already this close above the recommendation is left alone. */
const WORTH_LOWERING = 0.9;
/** Windows or finished runs. Fewer may have seen only a start-up, and are no reason to ask for less. */
const ENOUGH_HISTORY = 3;
const LEAST: Resources = { cpuMillis: 10, memoryBytes: MEBIBYTE };
/** A memory limit also covers what is not measured: the kernel's share, and the program's own files. */
const UNMEASURED_BYTES = 16 * MEBIBYTE;

/** Samples that weigh half as much for each half-life of their age. */
export class DecayingHistogram {
  private readonly weights = new Map<number, number>();
  private window = 0;

  constructor(private readonly halfLife: number) {}

  add(edge: number, window: number): void {
    if (window > this.window) {
      const factor = 2 ** ((this.window - window) / this.halfLife);
      for (const [each, weight] of this.weights) this.weights.set(each, weight * factor);
      this.window = window;
    }
    this.weights.set(edge, (this.weights.get(edge) ?? 0) + 1);
  }

  mean(): number {
    let [sum, count] = [0, 0];
    for (const [edge, weight] of this.weights) [sum, count] = [sum + edge * weight, count + weight];
    return count > 0 ? sum / count : 0;
  }

  /** A percentile of load, not of time: each sample also weighs by its size. */
  percentile(fraction: number): number {
    const loads = [...this.weights].sort(([left], [right]) => left - right);
    let remaining = fraction * loads.reduce((sum, [edge, weight]) => sum + edge * weight, 0);
    for (const [edge, weight] of loads) {
      remaining -= edge * weight;
      if (remaining <= 1e-9 * edge) return edge;
    }
    return 0;
  }
}

function upperEdge(value: number): number {
  return BUCKET_RATIO ** Math.ceil(Math.log(Math.max(1, value)) / Math.log(BUCKET_RATIO));
}

/** Learns one job's request from its tasks' mean CPU and peak memory in each window. */
export class Recommender {
  private readonly cpu = new DecayingHistogram(CPU_HALF_LIFE);
  private readonly memory = new DecayingHistogram(MEMORY_HALF_LIFE);
  private past: (Resources & { readonly window: number })[] = [];
  private window = 0;
  private history = 0;
  private peakBytes = 0;

  constructor(private readonly type: "batch" | "service") {}

  get isSettled(): boolean {
    return this.history >= ENOUGH_HISTORY;
  }

  observe({ cpuMillis, memoryBytes }: Resources, window: number, isWholeRun: boolean): void {
    if (window > this.window && this.history > 0) {
      this.past = [...this.past, { ...this.latest(), window: this.window }].filter(
        (each) => window - each.window <= HOLD,
      );
    }
    if (isWholeRun || window > this.window || this.history === 0) this.history++;
    this.window = window;
    this.peakBytes = Math.max(this.peakBytes, memoryBytes);
    this.cpu.add(upperEdge(cpuMillis), window);
    this.memory.add(upperEdge(memoryBytes), window);
  }

  recommendation(): Resources {
    const recent = [LEAST, this.latest(), ...this.past];
    return {
      cpuMillis: 10 * Math.ceil(Math.max(...recent.map(({ cpuMillis }) => cpuMillis)) / 10),
      memoryBytes: MEBIBYTE * Math.ceil(Math.max(...recent.map(({ memoryBytes }) => memoryBytes)) / MEBIBYTE),
    };
  }

  /** For a user, whose request is a hard limit: it covers the highest peak, such as a start-up's, however rare or old. */
  suggestion(): Resources {
    const safeBytes = Math.max(MARGIN * this.peakBytes, this.peakBytes + UNMEASURED_BYTES);
    return largerOf(this.recommendation(), { cpuMillis: 0, memoryBytes: MEBIBYTE * Math.ceil(safeBytes / MEBIBYTE) });
  }

  private latest(): Resources {
    // A batch task only slows down above its CPU, where a service would be late.
    const cpuMillis = this.type === "batch" ? this.cpu.mean() : this.cpu.percentile(0.95);
    return { cpuMillis: MARGIN * cpuMillis, memoryBytes: MARGIN * this.memory.percentile(0.98) };
  }
}

/** The request after taking up a recommendation, within the job's bounds. The same object if nothing changes. */
export function resized(
  request: Resources,
  recommended: Resources,
  { min, max }: NonNullable<JobSpec["autoSize"]>,
): Resources {
  const next = (key: "cpuMillis" | "memoryBytes"): number => {
    const wanted = Math.max(min[key] ?? 0, Math.min(max[key] ?? Number.POSITIVE_INFINITY, recommended[key]));
    return wanted > request[key] || wanted < WORTH_LOWERING * request[key] ? wanted : request[key];
  };
  const [cpuMillis, memoryBytes] = [next("cpuMillis"), next("memoryBytes")];
  const isSame = cpuMillis === request.cpuMillis && memoryBytes === request.memoryBytes;
  return isSame ? request : { ...request, cpuMillis, memoryBytes };
}

export function largerOf(left: Resources, right: Resources): Resources {
  return {
    cpuMillis: Math.max(left.cpuMillis, right.cpuMillis),
    memoryBytes: Math.max(left.memoryBytes, right.memoryBytes),
  };
}

export function cutTo(request: Resources, capacity: Resources): Resources {
  return {
    ...request,
    cpuMillis: Math.min(request.cpuMillis, capacity.cpuMillis),
    memoryBytes: Math.min(request.memoryBytes, capacity.memoryBytes),
  };
}
