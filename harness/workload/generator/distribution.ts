import { z } from "zod";
import { keyOf, schemaBy } from "../../../client/files/check.ts";
import { type Field, numberField } from "../../../protocol/spec/fields.ts";

export type UniformRandom = () => number;

export interface Distribution {
  /** Of the values as they are drawn, after any `max`. */
  readonly mean: number;
  draw(random: UniformRandom): number;
  /** What is left of a value that is met at a random moment. Long values are met more often. */
  drawRemainder(random: UniformRandom): number;
}

/** The value that a given fraction of all values lie under. */
type Quantile = (fraction: number) => number;

const SLICES = 4096;

/** The standard normal quantile, to within 0.0005 (Abramowitz and Stegun, formula 26.2.23). */
function normalQuantile(fraction: number): number {
  const t = Math.sqrt(-2 * Math.log(Math.min(fraction, 1 - fraction)));
  const tail = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
  return fraction < 0.5 ? -tail : tail;
}

function runningTotals(weights: readonly number[]): number[] {
  let total = 0;
  return weights.map((weight) => {
    total += weight;
    return total;
  });
}

/** The index whose weight covers the point `fraction` of the way through all the weights. */
function indexAt(totals: readonly number[], fraction: number): number {
  const point = fraction * (totals.at(-1) ?? 0);
  let [low, high] = [0, totals.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((totals[middle] ?? 0) > point) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function distributionOf(quantile: Quantile): Distribution {
  // Slices narrow towards the top, where a heavy tail keeps much of its mean.
  const edge = (slice: number): number => 1 - (1 - slice / SLICES) ** 3;
  const values = Array.from({ length: SLICES }, (_, slice) => quantile(edge(slice + 0.5)));
  const totals = runningTotals(values.map((value, slice) => value * (edge(slice + 1) - edge(slice))));
  return {
    mean: totals.at(-1) ?? 0,
    // The offset keeps the fraction above 0, which the generator can return.
    draw: (random) => quantile(random() + 2 ** -33),
    drawRemainder: (random) => (values[indexAt(totals, random())] ?? 0) * (1 - random()),
  };
}

export function exponential(mean: number): Quantile {
  return (fraction) => -mean * Math.log(1 - fraction);
}

/**
 * A value as `unit` reads it, or a map that names a distribution of such values. A quantity that is counted in whole
 * numbers gives `bound`, which gets each rounded value.
 */
export function distributionField(unit: Field<number>, bound?: (whole: number) => number): z.ZodType<Distribution> {
  const settle = (value: number): number => (bound ? bound(Math.floor(value + 0.5)) : value);
  // Without it, rounding would give the two ends of a uniform range half the chance of the rest.
  const margin = bound ? 0.5 : 0;
  const max = unit.optional();
  const finite = unit.refine(Number.isFinite, "must be finite in a distribution");
  const settled = (quantile: Quantile, most = Number.MAX_SAFE_INTEGER): Distribution =>
    distributionOf((fraction) => settle(Math.min(most, quantile(fraction))));
  const kinds = {
    uniform: z
      .strictObject({ uniform: z.array(finite).length(2, "must be [lowest, highest]") })
      .refine(({ uniform: [low = 0, high = 0] }) => low <= high, {
        path: ["uniform"],
        error: "must be [lowest, highest]",
      })
      .transform(({ uniform: [low = 0, high = 0] }) =>
        settled((fraction) => low - margin + fraction * (high - low + 2 * margin)),
      ),
    exponential: z
      .strictObject({ exponential: finite, max })
      .transform((written) => settled(exponential(written.exponential), written.max)),
    normal: z
      .strictObject({ normal: finite, deviation: finite, min: unit.default(0), max })
      .transform(({ normal: mean, deviation, min, max: most }) =>
        settled((fraction) => Math.max(min, mean + deviation * normalQuantile(fraction)), most),
      ),
    lognormal: z
      .strictObject({
        lognormal: finite,
        sigma: numberField.refine((sigma) => sigma >= 0 && sigma <= 4, "must be from 0 to 4").default(1),
        max,
      })
      .transform(({ lognormal: mean, sigma, max: most }) =>
        settled((fraction) => mean * Math.exp(sigma * normalQuantile(fraction) - sigma ** 2 / 2), most),
      ),
    pareto: z
      .strictObject({ pareto: finite, shape: numberField.refine((shape) => shape >= 0.1, "must be at least 0.1"), max })
      .transform(({ pareto: least, shape, max: most }) =>
        settled((fraction) => least * (1 - fraction) ** (-1 / shape), most),
      ),
    oneOf: z
      .strictObject({
        oneOf: z.array(finite).min(1),
        weights: z.array(numberField.refine((weight) => weight > 0, "must be more than 0")).optional(),
      })
      .refine(({ oneOf, weights = oneOf }) => weights.length === oneOf.length, {
        path: ["weights"],
        error: "needs one weight for each value",
      })
      .transform(({ oneOf, weights }) => {
        const totals = runningTotals(weights ?? oneOf.map(() => 1));
        return settled((fraction) => oneOf[indexAt(totals, fraction)] ?? 0);
      }),
  };
  const fixed = unit.transform((value) => distributionOf(() => settle(value)));
  const unnamed = z.unknown().transform((_, context) => {
    context.addIssue({
      code: "custom",
      message: `must be one value, or a map with one of ${Object.keys(kinds).join(", ")}`,
    });
    return z.NEVER;
  });
  const pick = (value: unknown): z.ZodType<Distribution> => {
    if (typeof value !== "object") return fixed;
    return Object.entries(kinds).find(([name]) => keyOf(value, name) !== undefined)?.[1] ?? unnamed;
  };
  return schemaBy(pick, [fixed, ...Object.values(kinds)]);
}
