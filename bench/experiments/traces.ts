import { loadScenario, type Scenario, scenarioFrom } from "../../harness/scenario/load.ts";
import { uniformJob } from "../../harness/workload/synthetic-job.ts";
import type { JobArrival } from "../../harness/workload/types.ts";
import { InputError } from "../../protocol/errors.ts";
import { add, dominantShare, fitsIn, NO_RESOURCES, type Resources, times } from "../../protocol/resources.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { arrivalsOf, durationMsOf, sum } from "./run.ts";

// A published trace, cut to a small cluster and a stated load. Each seed plays another part of it.

const JOBS_PER_RUN = 1_500;
/** No task runs for more than this share of the time in which jobs arrive, so that the load levels off. */
const LONGEST_SHARE = 0.25;
const SERIES_PER_RUN = 200;
const SERIES_ARRIVE_MS = 6 * 3_600_000;
const SERIES_NODES = 6;

interface TraceForm {
  readonly keys?: object;
  readonly nodes: readonly object[];
  /** The job as jobs of one task each. */
  tasksOf(job: JobArrival): JobArrival[];
  /** One in this many is played, where a run of consecutive tasks would be a single job. */
  readonly thinning?: number;
}

function taskOf({ atMs, spec }: JobArrival, resources: Resources, durationMs: number): JobArrival {
  const { name = "", estimateMs, task } = spec;
  return { atMs, spec: uniformJob({ name, estimateMs, resources, constraints: task.constraints }, 1, durationMs) };
}

function separately(job: JobArrival): JobArrival[] {
  const { count, durationsMs, task } = job.spec;
  return Array.from({ length: count }, (_, index) =>
    taskOf(job, task.resources, durationsMs?.[index] ?? durationMsOf(job)),
  );
}

const GPU_NODES = [
  { count: 10, cpu: 96, memory: "384Gi", gpu: 8, labels: { model: "G2" } },
  { count: 7, cpu: 104, memory: "512Gi", gpu: 2, labels: { model: "T4" } },
  { count: 2, cpu: 128, memory: "768Gi", gpu: 8, labels: { model: "G3" } },
];

/** The nodes are of the kinds that each trace's own cluster had. */
const TRACE_FORMS: Record<string, TraceForm> = {
  openb: {
    nodes: GPU_NODES,
    tasksOf: separately,
  },
  swf: {
    keys: { requestMemory: true },
    nodes: [
      { count: 10, cpu: 80, memory: "504Gi" },
      { count: 24, cpu: 12, memory: "89Gi" },
    ],
    // A job's processors are on one node.
    tasksOf: (job) => [taskOf(job, times(job.spec.task.resources, job.spec.count), durationMsOf(job))],
  },
  "google-2011": {
    nodes: [
      { count: 6, cpu: 4, memory: "8Gi" },
      { count: 3, cpu: 4, memory: "4Gi" },
      { count: 1, cpu: 8, memory: "16Gi" },
    ],
    tasksOf: separately,
    thinning: 50,
  },
};

function clusterOf(nodes: readonly object[]): object {
  return { cells: [{ name: "a", nodes }] };
}

async function read(source: object): Promise<JobArrival[]> {
  return arrivalsOf(await loadScenario(scenarioFrom({ cluster: clusterOf([{ cpu: 1 }]), workload: [source] })));
}

function playing(scenario: Scenario, jobs: readonly JobArrival[]): Scenario {
  async function* arrivals(): AsyncIterable<JobArrival> {
    yield* jobs;
  }
  const counts = { jobCount: jobs.length, taskCount: jobs.length, lastArrivalMs: jobs.at(-1)?.atMs ?? 0 };
  return { ...scenario, workloads: [{ ...counts, skipped: [], arrivals }] };
}

/** The jobs with the gaps between them scaled, so that they ask for `load` of the scarcest resource on average. */
function atLoad(jobs: readonly JobArrival[], capacity: Resources, load: number): JobArrival[] {
  const cutMs = (job: JobArrival, spanMs: number): number => Math.min(durationMsOf(job), LONGEST_SHARE * spanMs);
  const loadOver = (spanMs: number): number => {
    const asked = jobs.map((job) => times(job.spec.task.resources, cutMs(job, spanMs) / spanMs));
    return dominantShare(asked.reduce(add, NO_RESOURCES), capacity);
  };
  let [tooShortMs, spanMs] = [1, 2 ** 40];
  while (spanMs > 1.001 * tooShortMs) {
    const middleMs = Math.sqrt(tooShortMs * spanMs);
    if (loadOver(middleMs) > load) tooShortMs = middleMs;
    else spanMs = middleMs;
  }
  const firstMs = jobs[0]?.atMs ?? 0;
  const scale = spanMs / Math.max(1, (jobs.at(-1)?.atMs ?? 0) - firstMs);
  return jobs.map((job) => ({
    ...taskOf(job, job.spec.task.resources, Math.round(cutMs(job, spanMs))),
    atMs: Math.round((job.atMs - firstMs) * scale),
  }));
}

/** Gives the scenario of one run. */
export type Replay = (seed: number, policy: Readonly<Record<string, string>>) => Promise<Scenario>;

/** 1,500 jobs in their logged order and rhythm. */
async function jobsReplayOf(format: string, form: TraceForm, file: string, load: number): Promise<Replay> {
  const { keys, nodes, tasksOf, thinning = 1 } = form;
  const empty = (seed: number, policy: object): Promise<Scenario> =>
    loadScenario(scenarioFrom({ seed, cluster: clusterOf(nodes), timing: { heartbeat: "10m" }, policy }));
  const sizes = (await empty(1, {})).topology.nodes.map(({ capacity }) => capacity);
  const tasks = (await read({ format, file, ...keys }))
    .flatMap(tasksOf)
    .filter(({ spec }, index) => index % thinning === 0 && sizes.some((size) => fitsIn(spec.task.resources, size)));
  return async (seed, policy) => {
    const first = Math.floor(seededRandom(seed, "window")() * Math.max(0, tasks.length - JOBS_PER_RUN));
    const jobs = atLoad(tasks.slice(first, first + JOBS_PER_RUN), sizes.reduce(add), load);
    return playing(await empty(seed, { rebalance: false, ...policy }), jobs);
  };
}

function meanCoresOf({ spec: { task } }: JobArrival): number {
  const use = task.work.kind === "synthetic" ? task.work.use : undefined;
  const samples = use?.kind === "series" ? use.samples : [task.resources];
  return sum(samples.map(({ cpuMillis }) => cpuMillis)) / samples.length / 1000;
}

/** 200 usage series, which arrive one by one so that nodes know their use when the next is placed. */
async function seriesReplayOf(file: string, load: number): Promise<Replay> {
  const series = await read({ format: "usage-series", file, resources: { cpu: 1, memory: "512Mi" } });
  return async (seed, policy) => {
    const random = seededRandom(seed, "series");
    const jobs = series
      .map((job) => ({ job, turn: random() }))
      .sort((left, right) => left.turn - right.turn)
      .slice(0, SERIES_PER_RUN)
      .map(({ job }, index) => ({ ...job, atMs: (index * SERIES_ARRIVE_MS) / SERIES_PER_RUN }));
    const cpu = Number((sum(jobs.map(meanCoresOf)) / SERIES_NODES / load).toFixed(2));
    const written = {
      seed,
      warmUp: "6h",
      until: "12h",
      cluster: clusterOf([{ count: SERIES_NODES, cpu, memory: "64Gi" }]),
      timing: { heartbeat: "10m" },
      policy: { admission: "usage", rebalance: false, ...policy },
    };
    return playing(await loadScenario(scenarioFrom(written)), jobs);
  };
}

/** The published packing test, on 114 nodes: pods come until they ask for 130% of the GPUs, and none leaves. */
function fillOf(file: string): Replay {
  const cluster = clusterOf(GPU_NODES.map((group) => ({ ...group, count: 6 * group.count })));
  const workload = [{ format: "openb", file, fillEvery: "50ms", inflateTo: "130%" }];
  return (seed, policy) =>
    loadScenario(
      scenarioFrom({ seed, warmUp: "5m", until: "301s", cluster, workload, policy: { rebalance: false, ...policy } }),
    );
}

/** Jobs come in bursts, which fill a cluster at a lower mean load than steady tasks do. */
export async function replayOf(format: string, file: string, load: number | undefined): Promise<Replay> {
  if (format === "openb-fill") return fillOf(file);
  if (format === "usage-series") return seriesReplayOf(file, load ?? 0.8);
  const form = Object.hasOwn(TRACE_FORMS, format) ? TRACE_FORMS[format] : undefined;
  if (form) return jobsReplayOf(format, form, file, load ?? 0.6);
  throw new InputError(
    `There is no format ${format}. Choose from: ${Object.keys(TRACE_FORMS).join(", ")}, openb-fill, usage-series.`,
  );
}
