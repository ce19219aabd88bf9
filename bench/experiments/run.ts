import { failuresOf } from "../../cli/output/summary.ts";
import type { Attempt } from "../../harness/measure/attempts.ts";
import { loadScenario, readScenario, type Scenario } from "../../harness/scenario/load.ts";
import { Simulation, type SimulationOptions, type Summary } from "../../harness/sim/simulation.ts";
import type { JobArrival } from "../../harness/workload/types.ts";

export interface ExperimentRun {
  readonly summary: Summary;
  readonly attempts: readonly Attempt[];
}

/** ExperimentFigures by name, of one variant in one run. */
export type ExperimentFigures = Record<string, number>;
/** Runs each variant with that seed. Tests shrink it with `set`. */
export type Experiment = (seed: number, set?: readonly string[]) => Promise<Record<string, ExperimentFigures>>;

export async function open(name: string, seed: number, set: readonly string[] = []): Promise<Scenario> {
  return loadScenario(await readScenario(`scenarios/${name}.yaml`, [`seed=${seed}`, "expect=", ...set]));
}

export async function play(scenario: Scenario, options?: SimulationOptions): Promise<ExperimentRun> {
  const simulation = new Simulation(scenario, options);
  const summary = await simulation.run();
  if (summary.violations.length > 0) throw new Error(failuresOf(summary));
  return { summary, attempts: [...simulation.attempts()] };
}

export async function arrivalsOf({ workloads }: Scenario): Promise<JobArrival[]> {
  const arrivals: JobArrival[] = [];
  for (const workload of workloads) for await (const arrival of workload.arrivals()) arrivals.push(arrival);
  return arrivals;
}

export function durationMsOf({ spec: { task } }: JobArrival): number {
  return (task.work.kind === "synthetic" && task.work.durationMs) || 0;
}

/** For jobs of one task: the time from submission to the end, over the time that the job takes alone. */
export function slowdownsOf(arrivals: readonly JobArrival[], { attempts }: ExperimentRun): number[] {
  const endsMs = new Map(attempts.map(({ job, ended = Number.NaN }) => [job, 1000 * ended]));
  return arrivals.map((job) => ((endsMs.get(job.spec.name ?? "") ?? Number.NaN) - job.atMs) / durationMsOf(job));
}

export function percentile(values: readonly number[], percent: number): number {
  return Float64Array.from(values).sort()[Math.ceil((percent * values.length) / 100) - 1] ?? Number.NaN;
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
