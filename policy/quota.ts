import type { JobSpec } from "../protocol/job.ts";
import type { Quota } from "../protocol/records.ts";
import { amountOf, formatAmount, NO_RESOURCES, namesIn, times } from "../protocol/resources.ts";

/** Why the job does not fit its queue's quota, given what the queue's unfinished jobs have `asked` for. */
export function quotaProblem(limit: Quota, asked: Quota, { count, task }: JobSpec): string | undefined {
  const { priority, queue, resources } = task;
  const unlimited = Number.POSITIVE_INFINITY;
  const quota = { cpuMillis: unlimited, memoryBytes: unlimited, ...withoutGaps(limit[priority]) };
  const taken = { ...NO_RESOURCES, ...withoutGaps(asked[priority]) };
  const wanted = times(resources, count);
  for (const name of namesIn(quota)) {
    const [most, held, more] = [quota, taken, wanted].map((each) => amountOf(each, name)) as [number, number, number];
    if (more === 0 || held + more <= most) continue;
    const amounts = `${formatAmount(name, more)} ${name}, and ${formatAmount(name, Math.max(0, most - held))} is left`;
    return `it asks for ${amounts} of queue ${queue}'s ${priority} quota of ${formatAmount(name, most)}`;
  }
  return undefined;
}

/** An absent amount may come over the wire as an explicit undefined. */
function withoutGaps<T extends object>(amounts: T | undefined): Partial<T> {
  return Object.fromEntries(Object.entries(amounts ?? {}).filter(([, value]) => value !== undefined)) as Partial<T>;
}
