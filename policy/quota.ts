import type { Quota } from "../protocol/ledger/records.ts";
import { add, amountOf, formatAmount, type Resources, times } from "../protocol/resources.ts";
import type { JobSpec, Needs } from "../protocol/spec/job.ts";
import { peakRequestOf } from "./research/phases.ts";

type Amounts = Partial<Resources>;

/** What is left out counts as none. */
export function inFull({ cpuMillis = 0, memoryBytes = 0, countableMillis }: Amounts = {}): Resources {
  return { cpuMillis, memoryBytes, countableMillis };
}

/** The resources that a quota limits. A limit may be 0. */
export function limitedBy({ cpuMillis, memoryBytes, countableMillis = {} }: Amounts = {}): string[] {
  const basics = [...(cpuMillis === undefined ? [] : ["cpu"]), ...(memoryBytes === undefined ? [] : ["memory"])];
  return [...basics, ...Object.keys(countableMillis)];
}

/** `asked` with `count` more such tasks, or fewer. */
export function withClaim(asked: Quota, task: Needs, count: number): Quota {
  const { priority } = task;
  return { ...asked, [priority]: add(inFull(asked[priority]), times(peakRequestOf(task), count)) };
}

/** Why the job does not fit its queue's quota, given what the queue's unfinished jobs have `asked` for. */
export function quotaProblem(limit: Quota, asked: Quota, { count, task }: JobSpec): string | undefined {
  const { priority, queue } = task;
  const resources = peakRequestOf(task);
  for (const name of limitedBy(limit[priority])) {
    const most = amountOf(inFull(limit[priority]), name);
    const left = Math.max(0, most - amountOf(inFull(asked[priority]), name));
    const wanted = count * amountOf(resources, name);
    if (wanted <= left) continue;
    const quota = `the ${priority} quota of queue ${queue} has ${formatAmount(name, left)} of ${formatAmount(name, most)} left`;
    return `it asks for ${formatAmount(name, wanted)} ${name}, and ${quota}`;
  }
  return undefined;
}

/** `wanted`, grown no further than the quota lets `count` tasks grow from the request that they have `asked` for. */
export function withinQuota(limit: Quota, asked: Quota, task: Needs, count: number, wanted: Resources): Resources {
  const cut = (key: "cpuMillis" | "memoryBytes"): number => {
    const left = (limit[task.priority]?.[key] ?? Number.POSITIVE_INFINITY) - (asked[task.priority]?.[key] ?? 0);
    return Math.min(wanted[key], task.resources[key] + Math.floor(Math.max(0, left) / Math.max(1, count)));
  };
  return { ...wanted, cpuMillis: cut("cpuMillis"), memoryBytes: cut("memoryBytes") };
}
