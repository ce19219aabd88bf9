import { didYouMean, type FieldPath } from "../../client/files/check.ts";
import type { Document } from "../../client/files/document.ts";
import { formatCount, listed } from "../../client/text.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { Workload } from "../workload/types.ts";
import { capacityOf, scenarioLimits } from "./fields.ts";
import type { ScenarioFile } from "./schema.ts";
import { agentsIn, type Step } from "./steps.ts";
import { Topology } from "./topology.ts";

const MAX_NAMES_COMPARED = 2_000;

function unknown(kind: string, name: string, names: Iterable<string>): string {
  const known = [...names];
  const others = known.length > 0 ? `there is ${listed(known, 8)}` : "there is none";
  const hint = didYouMean(name, known.slice(0, MAX_NAMES_COMPARED)) ?? others;
  return `unknown ${kind} ${JSON.stringify(name)}; ${hint}`;
}

/** The jobs that a step names, each with the keys under its verb that lead to it. */
function jobsIn(step: Step): { keys: FieldPath; name: string; task?: number }[] {
  switch (step.verb) {
    case "submit":
      return step.what.after.map((name, index) => ({ keys: ["after", index], name }));
    case "cancel":
      return [{ keys: [], name: step.what }];
    case "migrate":
    case "use":
      return [{ keys: ["job"], name: step.what.job, task: step.what.task }];
    case "state":
      return step.what.job === undefined ? [] : [{ keys: ["job"], name: step.what.job }];
    default:
      return [];
  }
}

interface KnownJob {
  readonly atMs: number;
  readonly count: number;
}

/** The workloads' jobs that steps name. The workloads are read again only if there may be some. */
async function namedArrivals(steps: readonly Step[], workloads: readonly Workload[]): Promise<Map<string, KnownJob>> {
  const wanted = new Set(steps.flatMap(jobsIn).map(({ name }) => name));
  for (const step of steps) if (step.verb === "submit") wanted.delete(step.what.spec.name ?? "");
  const found = new Map<string, KnownJob>();
  for (const workload of workloads) {
    if (wanted.size === 0) break;
    for await (const { atMs, spec } of workload.arrivals()) {
      if (spec.name !== undefined && wanted.delete(spec.name)) found.set(spec.name, { atMs, count: spec.count });
      if (wanted.size === 0) break;
    }
  }
  return found;
}

/** Refuses a step or workload that names an agent, cell, queue or job that will not be there at its time. */
export async function checkReferences(
  { value, errorAt }: Document<ScenarioFile>,
  start: Topology,
  queues: readonly string[],
  workloads: readonly Workload[],
): Promise<void> {
  const checkQueue = (path: FieldPath, queue: string): void => {
    if (!queues.includes(queue)) throw errorAt(path, unknown("queue", queue, queues));
  };
  for (const [index, source] of value.workload.entries()) {
    for (const queue of source.queues ?? []) checkQueue(["workload", index, "queues"], queue);
  }
  const topology = new Topology(start.members.values());
  const jobs = await namedArrivals(value.steps, workloads);
  for (const [index, step] of [...value.steps.entries()].sort(([, left], [, right]) => left.atMs - right.atMs)) {
    const path = ["steps", index, step.verb];
    const { keys, names, nodesOnly } = agentsIn(step);
    for (const name of names) {
      const role = topology.members.get(name)?.role;
      if (!role) throw errorAt([...path, ...keys], unknown("agent", name, topology.members.keys()));
      if (nodesOnly && role !== "node") throw errorAt([...path, ...keys], `${name} is a ${role}, not a node`);
    }
    for (const { keys, name, task = 0 } of jobsIn(step)) {
      const job = jobs.get(name);
      const fail = (problem: string): Error => errorAt([...path, ...keys], problem);
      if (!job) throw fail(`at ${formatDuration(step.atMs)}: ${unknown("job", name, jobs.keys())}`);
      if (job.atMs > step.atMs) throw fail(`job ${name} arrives only at ${formatDuration(job.atMs)}`);
      if (task >= job.count) throw fail(`job ${name} has no task ${task}; it has ${job.count}, numbered from 0`);
    }
    if (step.verb === "submit") {
      const { name, count, task } = step.what.spec;
      checkQueue([...path, "queue"], task.queue);
      if (name !== undefined) jobs.set(name, { atMs: step.atMs, count });
    } else if (step.verb === "addNode") {
      const { cell, count, labels } = step.what;
      if (cell !== undefined && !topology.cells.has(cell)) {
        throw errorAt([...path, "cell"], unknown("cell", cell, topology.cells.keys()));
      }
      if (topology.members.size + count > scenarioLimits.agents) {
        throw errorAt(path, `brings the cluster over ${formatCount(scenarioLimits.agents)} agents`);
      }
      for (let added = 0; added < count; added++) topology.addNode(cell, { capacity: capacityOf(step.what), labels });
    }
  }
}
