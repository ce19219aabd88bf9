import type { Resources } from "../../../protocol/resources.ts";
import type { UsePattern } from "../../../protocol/spec/job.ts";
import type { UniformRandom } from "./distribution.ts";
import type { GeneratorSource } from "./schema.ts";

/** A job with this many still fits the ledger. The last one stands for the rest of its run. */
const MAX_SAMPLES = 4_096;
const SAMPLES_PER_SWING = 24;

/** Use that swings around `base` along a sine, with uniform noise on top. */
export function varyingUse(
  base: Resources,
  { noise, swing }: Pick<GeneratorSource, "noise" | "swing">,
  lifetimeMs: number,
  random: UniformRandom,
): UsePattern {
  const swingMs = swing?.every ?? Number.POSITIVE_INFINITY;
  const intervalMs = noise?.every ?? swingMs / SAMPLES_PER_SWING;
  const length = Math.max(1, Math.min(MAX_SAMPLES, Math.ceil(lifetimeMs / intervalMs)));
  const samples = Array.from({ length }, (_, index) => {
    const wave = 1 + (swing?.by ?? 0) * Math.sin((2 * Math.PI * index * intervalMs) / swingMs);
    const factor = wave * (1 + (noise?.by ?? 0) * (2 * random() - 1));
    return { cpuMillis: Math.round(factor * base.cpuMillis), memoryBytes: Math.round(factor * base.memoryBytes) };
  });
  return { kind: "series", intervalMs, samples };
}
