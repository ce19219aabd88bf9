import { z } from "zod";
import { formatBytes, formatMillis } from "./units.ts";

const amount = z.number().nonnegative();

export const resourcesSchema = z.object({
  cpuMillis: amount,
  memoryBytes: amount,
  /** Any other resource by name, such as `gpu` or `licence`, in thousandths. */
  countableMillis: z.record(z.string(), amount).optional(),
});
/** Whole numbers, so that adding and taking away never drifts. Values are never changed in place. */
export type Resources = Readonly<z.infer<typeof resourcesSchema>>;

export const NO_RESOURCES: Resources = { cpuMillis: 0, memoryBytes: 0 };

export function countableOf(resources: Resources, name: string): number {
  const countable = resources.countableMillis;
  return countable !== undefined && Object.hasOwn(countable, name) ? (countable[name] ?? 0) : 0;
}

function combine(left: Resources, right: Resources, factor: number): Resources {
  const cpuMillis = left.cpuMillis + factor * right.cpuMillis;
  const memoryBytes = left.memoryBytes + factor * right.memoryBytes;
  if (left.countableMillis === undefined && right.countableMillis === undefined) {
    return cpuMillis === 0 && memoryBytes === 0 ? NO_RESOURCES : { cpuMillis, memoryBytes };
  }
  const countableMillis = { ...left.countableMillis };
  for (const name in right.countableMillis) {
    countableMillis[name] = countableOf(left, name) + factor * countableOf(right, name);
  }
  return { cpuMillis, memoryBytes, countableMillis };
}

export function add(left: Resources, right: Resources): Resources {
  if (left === NO_RESOURCES) return right;
  return right === NO_RESOURCES ? left : combine(left, right, 1);
}

export function subtract(left: Resources, right: Resources): Resources {
  return right === NO_RESOURCES ? left : combine(left, right, -1);
}

export function times(resources: Resources, count: number): Resources {
  return combine(NO_RESOURCES, resources, count);
}

/** The same countable resources, with other amounts of CPU and memory. */
export function withSize({ countableMillis }: Resources, cpuMillis: number, memoryBytes: number): Resources {
  return countableMillis ? { cpuMillis, memoryBytes, countableMillis } : { cpuMillis, memoryBytes };
}

/** In CPU and memory, which are all that is measured. */
export function isSameSize(left: Resources, right: Resources): boolean {
  return left.cpuMillis === right.cpuMillis && left.memoryBytes === right.memoryBytes;
}

/** By value, as each decoded message brings objects of its own. */
export function isSameResources(left: Resources, right: Resources): boolean {
  if (!isSameSize(left, right)) return false;
  for (const name in left.countableMillis) if (countableOf(left, name) !== countableOf(right, name)) return false;
  for (const name in right.countableMillis) if (countableOf(left, name) !== countableOf(right, name)) return false;
  return true;
}

/** `cpu`, `memory` and the countable names. */
export function namesIn(resources: Resources): string[] {
  return ["cpu", "memory", ...Object.keys(resources.countableMillis ?? {})];
}

export function amountOf(resources: Resources, name: string): number {
  if (name === "cpu") return resources.cpuMillis;
  return name === "memory" ? resources.memoryBytes : countableOf(resources, name);
}

/** Whether `wanted` fits beside `taken`. A resource that is not wanted may already be over its capacity. */
export function fitsBeside(wanted: Resources, taken: Resources, capacity: Resources): boolean {
  if (wanted.cpuMillis > 0 && wanted.cpuMillis + taken.cpuMillis > capacity.cpuMillis) return false;
  if (wanted.memoryBytes > 0 && wanted.memoryBytes + taken.memoryBytes > capacity.memoryBytes) return false;
  if (wanted.countableMillis === undefined) return true;
  for (const name in wanted.countableMillis) {
    const millis = countableOf(wanted, name);
    if (millis > 0 && millis + countableOf(taken, name) > countableOf(capacity, name)) return false;
  }
  return true;
}

export function fitsIn(wanted: Resources, capacity: Resources): boolean {
  return fitsBeside(wanted, NO_RESOURCES, capacity);
}

/** The largest fraction of `capacity` that `used` takes of any one resource. */
export function dominantShare(used: Resources, capacity: Resources): number {
  let share = capacity.cpuMillis > 0 ? used.cpuMillis / capacity.cpuMillis : 0;
  if (capacity.memoryBytes > 0) share = Math.max(share, used.memoryBytes / capacity.memoryBytes);
  if (used.countableMillis === undefined) return share;
  for (const name in used.countableMillis) {
    const total = countableOf(capacity, name);
    if (total > 0) share = Math.max(share, countableOf(used, name) / total);
  }
  return share;
}

export function formatAmount(name: string, value: number): string {
  return name === "memory" ? formatBytes(value) : formatMillis(value);
}

export function formatResources(resources: Resources): string {
  return namesIn(resources)
    .filter((name) => name === "cpu" || amountOf(resources, name) > 0)
    .map((name) => `${formatAmount(name, amountOf(resources, name))} ${name}`)
    .join(", ");
}
