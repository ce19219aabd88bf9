import type { Summary } from "../sim/simulation.ts";
import type { Distribution } from "./distribution.ts";
import { type Figures, figuresOf } from "./figures.ts";
import type { Recording } from "./recorder.ts";

/** One way of playing a scenario. */
export interface Side {
  readonly name: string;
  readonly figures: Figures;
  /** One for each seed. */
  readonly waits: readonly Distribution[];
  /** Violated promises and failed expectations, of any seed. */
  readonly problems: readonly string[];
  /** These two are of its first seed. */
  readonly summary: Summary;
  readonly recording: Recording;
}

/** What a report file holds. `sim` gives one side, and `compare` several. */
export interface Report {
  readonly scenario: string;
  /** The `--set` values that every side has. */
  readonly overrides: readonly string[];
  readonly sides: readonly Side[];
}

export interface Run {
  readonly summary: Summary;
  readonly recording: Recording;
}

/** `runs` has one for each seed. */
export function sideOf(name: string, runs: readonly [Run, ...Run[]], problemsOf: (summary: Summary) => string[]): Side {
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
