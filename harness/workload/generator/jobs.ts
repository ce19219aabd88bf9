import { InputError } from "../../../protocol/errors.ts";
import { add, type Resources, withSize } from "../../../protocol/resources.ts";
import { seededRandom } from "../../../protocol/seeded-random.ts";
import type { UsePattern } from "../../../protocol/spec/job.ts";
import { steadyUse } from "../../../protocol/spec/job-file.ts";
import { variedJob } from "../synthetic-job.ts";
import type { JobArrival, WorkloadContext } from "../types.ts";
import { type Distribution, distributionOf, exponential, type UniformRandom } from "./distribution.ts";
import { type GeneratorSource, generatorLimits } from "./schema.ts";
import { varyingUse } from "./varying-use.ts";

/** The tasks of one job. What they use is not yet rounded. */
interface Shape {
  readonly count: number;
  readonly resources: Resources;
  readonly cpuUse: number;
  readonly memoryUse: number;
}

interface Slot {
  readonly atMs: number;
  readonly shape: Shape;
  /** Part of the load that a steady cluster already has, so some of its time has passed. */
  readonly isUnderWay: boolean;
}

/** One stream for each quantity, so that changing one distribution leaves the draws of the others as they were. */
type Streams = (quantity: string) => UniformRandom;

function shapeDrawer({ count, resources, use }: GeneratorSource, streams: Streams): () => Shape {
  const drawer = (quantity: string, distribution: Distribution | undefined): (() => number) => {
    const random = streams(quantity);
    return () => distribution?.draw(random) ?? 1;
  };
  const [tasks, cpu, memory, gpu, cpuShare, memoryShare] = [
    drawer("count", count),
    drawer("cpu", resources.cpu),
    drawer("memory", resources.memory),
    drawer("gpu", resources.gpu),
    drawer("cpu use", use?.cpu),
    drawer("memory use", use?.memory),
  ];
  return () => {
    const [cpuMillis, memoryBytes, gpuMillis] = [cpu(), memory(), gpu()];
    return {
      count: tasks(),
      resources:
        gpuMillis > 0 ? { cpuMillis, memoryBytes, countableMillis: { gpu: gpuMillis } } : { cpuMillis, memoryBytes },
      cpuUse: cpuMillis * cpuShare(),
      memoryUse: memoryBytes * memoryShare(),
    };
  };
}

/** Jobs of exactly `tasks` tasks in all. A few large jobs would sway their total use, so it is scaled to its mean. */
function* openingSlots(source: GeneratorSource, tasks: number, streams: Streams): Iterable<Slot> {
  function* shapes(): Iterable<Shape> {
    const drawShape = shapeDrawer(source, (quantity) => streams(`opening ${quantity}`));
    for (let left = tasks; left > 0; ) {
      const shape = drawShape();
      yield { ...shape, count: Math.min(left, shape.count) };
      left -= shape.count;
    }
  }
  const drawn = { cpu: 0, memory: 0 };
  for (const { count, cpuUse, memoryUse } of shapes()) {
    drawn.cpu += count * cpuUse;
    drawn.memory += count * memoryUse;
  }
  const { resources, use, rampUp = 0 } = source;
  const scale = (name: "cpu" | "memory"): number =>
    use && drawn[name] > 0 ? (tasks * resources[name].mean * use[name].mean) / drawn[name] : 1;
  let placed = 0;
  for (const shape of shapes()) {
    const scaled = { ...shape, cpuUse: shape.cpuUse * scale("cpu"), memoryUse: shape.memoryUse * scale("memory") };
    yield { atMs: (rampUp * placed) / tasks, shape: scaled, isUnderWay: true };
    placed += shape.count;
  }
}

/** Refuses a workload that would not end, or not within the limits, before any of it is drawn. */
function checkSize(source: GeneratorSource, name: string, openingTasks: number, laterJobs: number): void {
  const jobs = Math.min(source.jobs ?? Number.POSITIVE_INFINITY, openingTasks / source.count.mean + laterJobs);
  if (jobs === Number.POSITIVE_INFINITY) {
    throw new InputError(`the generated workload ${name} never ends; give it jobs or for, or the scenario an until`);
  }
  for (const [unit, size] of [
    ["jobs", jobs],
    ["tasks", jobs * source.count.mean],
  ] as const) {
    if (size <= generatorLimits[unit]) continue;
    const sizes = `about ${Math.round(size)} ${unit}, and the limit is ${generatorLimits[unit]}`;
    throw new InputError(`the generated workload ${name} has ${sizes}`);
  }
}

function* slotsOf(source: GeneratorSource, name: string, context: WorkloadContext, streams: Streams): Iterable<Slot> {
  const running = Math.round((source.tasksPerNode ?? 0) * context.nodeCount);
  // Little's law: tasks must arrive as fast as the running ones end.
  const gaps = source.every ?? distributionOf(exponential((source.duration.mean * source.count.mean) / running));
  const endMs = Math.min(
    source.for ?? Number.POSITIVE_INFINITY,
    (context.untilMs ?? Number.POSITIVE_INFINITY) - source.from,
  );
  const hasTurnover = Number.isFinite(gaps.mean);
  checkSize(source, name, running, hasTurnover ? endMs / gaps.mean : 0);
  yield* openingSlots(source, running, streams);
  const drawShape = shapeDrawer(source, streams);
  const random = streams("arrival");
  for (let atMs = source.every ? 0 : gaps.draw(random); atMs < endMs; atMs += gaps.draw(random)) {
    yield { atMs, shape: drawShape(), isUnderWay: false };
  }
}

function useOf(
  source: GeneratorSource,
  shape: Shape,
  lifetimeMs: number,
  random: UniformRandom,
): UsePattern | undefined {
  const { use, spikes, noise, swing } = source;
  const base = withSize(shape.resources, Math.round(shape.cpuUse), Math.round(shape.memoryUse));
  if (noise || swing) return varyingUse(base, source, lifetimeMs, random);
  if (!spikes) return use && steadyUse(base);
  const peak = add(base, { cpuMillis: spikes.cpu.draw(random), memoryBytes: spikes.memory.draw(random) });
  return { kind: "spikes", base, peak, everyMs: spikes.every, lastingMs: spikes.lasting };
}

export function* generateJobs(source: GeneratorSource, context: WorkloadContext): Iterable<JobArrival> {
  const streams: Streams = (quantity) => seededRandom(context.seed, `${context.stream}/${quantity}`);
  const [durationRandom, spikeRandom, graceRandom] = [streams("duration"), streams("spikes"), streams("grace")];
  const { duration, name = context.stream } = source;
  let jobs = 0;
  for (const { atMs, shape, isUnderWay } of slotsOf(source, name, context, streams)) {
    const durationsMs = Array.from({ length: shape.count }, () =>
      isUnderWay ? duration.drawRemainder(durationRandom) : duration.draw(durationRandom),
    );
    const longestMs = durationsMs.reduce((most, ms) => Math.max(most, ms));
    const lifetimeMs = Math.min(longestMs, context.untilMs ?? longestMs);
    const job = {
      name: `${name}-${++jobs}`,
      resources: shape.resources,
      use: useOf(source, shape, lifetimeMs, spikeRandom),
    };
    yield {
      atMs,
      spec: variedJob({ ...job, graceMs: source.grace?.draw(graceRandom) }, durationsMs),
    };
    if (jobs === source.jobs) return;
  }
}
