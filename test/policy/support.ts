import { expect } from "vitest";
import { refusalOf } from "../../policy/verdict.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";
import { policySchema } from "../../protocol/spec/settings.ts";

export const SEEDED = { seed: 1, numRuns: 200 };
export const GIB = 2 ** 30;

export const policyWith = (keys = {}) => policySchema.parse(keys);
export const specOf = (keys = {}) => jobFileSchema.parse({ duration: "1m", ...keys }).spec;
export const amount = (cores, gibibytes = 0) => ({ cpuMillis: 1000 * cores, memoryBytes: gibibytes * GIB });

export const CAPACITY = amount(100, 100);

/** A node of `CAPACITY` with these percentages taken, by request and by use alike. */
export function nodeAt(cpu, memory, others = {}) {
  const taken = amount(cpu, memory);
  return {
    name: "n",
    cell: "a",
    state: "ready",
    labels: {},
    capacity: CAPACITY,
    tasks: cpu > 0 ? 2 : 0,
    requested: taken,
    used: taken,
    counted: taken,
    production: amount(0),
    lasting: amount(0),
    ...others,
  };
}

export function subsetsOf(items) {
  return Array.from({ length: 2 ** items.length }, (_, mask) => items.filter((_, index) => mask & (1 << index)));
}

export const MINUTE = 60_000;

export const range = (length) => Array.from({ length }, (_, index) => index);

export const close = (numbers, digits) => numbers.map((number) => expect.closeTo(number, digits));

export const demand = (cores, gigabytes, gpus = 0) => ({
  cpuMillis: 1000 * cores,
  memoryBytes: 1e9 * gigabytes,
  countableMillis: { gpu: 1000 * gpus },
});

export const fits = (node, job) => refusalOf(node, specOf(job).task) === undefined;
