import type { Summary } from "../sim/simulation.ts";
import type { LogHistogram } from "./distribution.ts";
import { type Figures, figuresOf } from "./figures.ts";
import type { Recording } from "./recorder.ts";

/** The results of one variant of a scenario. */
export interface VariantReport {
  readonly name: string;
  readonly figures: Figures;
  /** One for each seed. */
  readonly waits: readonly LogHistogram[];
  /** Violated promises and failed expectations, of any seed. */
  readonly problems: readonly string[];
  /** These two are of its first seed. */
  readonly summary: Summary;
  readonly recording: Recording;
}

/** What a report file holds. `sim` gives one variant, and `compare` several. */
export interface Report {
  readonly scenario: string;
  /** The `--set` values that all variants share. */
  readonly overrides: readonly string[];
  readonly variants: readonly VariantReport[];
}

export interface RecordedRun {
  readonly summary: Summary;
  readonly recording: Recording;
}

/** `runs` has one for each seed. */
export function variantReportOf(
  name: string,
  runs: readonly [RecordedRun, ...RecordedRun[]],
  problemsOf: (summary: Summary) => string[],
): VariantReport {
  const summaries = runs.map(({ summary }) => summary);
  const problems = summaries.flatMap((summary) =>
    problemsOf(summary).map((problem) => `seed ${summary.seed}: ${problem}`),
  );
  return {
    name,
    figures: figuresOf(summaries),
    waits: runs.map(({ recording }) => recording.waits),
    problems,
    ...runs[0],
  };
}
