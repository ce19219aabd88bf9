import type { JobSpec, Needs } from "../protocol/job.ts";
import type { Quota } from "../protocol/records.ts";
import { add, amountOf, formatAmount, type Resources, times } from "../protocol/resources.ts";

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
export function withClaim(asked: Quota, { priority, resources }: Needs, count: number): Quota {
  return { ...asked, [priority]: add(inFull(asked[priority]), times(resources, count)) };
}

/** Why the job does not fit its queue's quota, given what the queue's unfinished jobs have `asked` for. */
export function quotaProblem(limit: Quota, asked: Quota, { count, task }: JobSpec): string | undefined {
  const { priority, queue, resources } = task;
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
