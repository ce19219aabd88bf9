import { z } from "zod";
import type { Resources } from "../../../protocol/resources.ts";
import { bytesField, millisField } from "../../../protocol/spec/fields.ts";
import { MEBIBYTE } from "../../../protocol/units.ts";

/** Google gives sizes as fractions of its largest machine, and does not say how large that is. */
export const largestMachineField = z
  .strictObject({
    cpu: millisField.refine((millis) => millis > 0, "must be more than 0").default(8000),
    memory: bytesField.default(16 * 1024 * MEBIBYTE),
  })
  .prefault({});
export type LargestMachine = z.output<typeof largestMachineField>;

export function scaledTo(largest: LargestMachine, cpu: number, memory: number): Resources {
  return { cpuMillis: Math.max(1, Math.round(cpu * largest.cpu)), memoryBytes: Math.round(memory * largest.memory) };
}
