import { existsSync, statSync } from "node:fs";
import { type Axis, axisOf, type ScenarioVariant, variantsOf } from "../../harness/report/variants.ts";
import { loadScenario, readScenario, type Scenario, type ScenarioDocument } from "../../harness/scenario/load.ts";
import type { ScenarioFile } from "../../harness/scenario/schema.ts";
import { InputError } from "../../protocol/errors.ts";
import { parseInteger } from "../../protocol/spec/fields.ts";
import { parseFlag } from "../flags.ts";
import { noteSkipped, readScenarioWith, type ScenarioFlags } from "./scenario-files.ts";

// The runs that `compare` and `compact` make of one scenario.

const MAX_SEEDS = 100;

export interface VariantFlags extends ScenarioFlags {
  readonly vary?: readonly string[];
  readonly seeds: string;
}

export interface Plan {
  /** With `--set`, and before any variant's changes. */
  readonly document: ScenarioDocument;
  readonly variants: readonly ScenarioVariant[];
  readonly seeds: readonly [number, ...number[]];
  /** The workloads and node lists of all variants. */
  readonly files: readonly string[];
  load(variant: ScenarioVariant, seed: number): Promise<Scenario>;
}

function checkIsRereadable(command: string, path: string): void {
  if (path !== "-" && !(existsSync(path) && statSync(path).isFIFO())) return;
  throw new InputError(`${command} reads the scenario once for each run, so it needs a file and not a pipe`);
}

/** The file's reader takes every override for a `--set`. This names the flag or the line that it came from. */
function blamed(
  error: unknown,
  { errorAt }: ScenarioDocument,
  written: readonly Axis[],
  flagged: readonly Axis[],
): unknown {
  if (!(error instanceof InputError)) return error;
  const isCause = (axis: Axis): boolean =>
    axis.some(({ overrides }) => overrides.some((text) => error.message.startsWith(`--set ${text}:`)));
  if (flagged.some(isCause)) return new InputError(error.message.replace("--set", "--vary"));
  const index = written.findIndex(isCause);
  return index < 0 ? error : errorAt(["compare", "vary", index], error.message.replace("--set ", ""));
}

interface PlanOptions {
  /** What the file itself varies. */
  axesIn?(file: ScenarioFile): readonly Axis[];
  check?(scenario: Scenario): void;
}

/** Loads every variant once, as a mistake in the last should not wait for the runs of the others. */
export async function planRuns(
  command: string,
  path: string,
  flags: VariantFlags,
  { axesIn, check }: PlanOptions,
): Promise<Plan> {
  const flagged = parseFlag("--vary", "", () => (flags.vary ?? []).map(axisOf));
  const seedCount = parseFlag("--seeds", flags.seeds, (text) => parseInteger(text, 1, MAX_SEEDS));
  checkIsRereadable(command, path);
  const document = await readScenarioWith(path, flags);
  const written = axesIn?.(document.value) ?? [];
  const variants = parseFlag(flagged.length > 0 ? "--vary" : "compare.vary", "", () =>
    variantsOf([...written, ...flagged]),
  );
  const firstSeed = document.value.seed;
  const laterSeeds = Array.from({ length: seedCount - 1 }, (_, offset) => firstSeed + 1 + offset);
  const load = ({ overrides }: ScenarioVariant, seed: number): Promise<Scenario> =>
    readScenario(path, [...(flags.set ?? []), `seed=${seed}`, ...overrides])
      .then(loadScenario)
      .catch((error) => Promise.reject(blamed(error, document, written, flagged)));
  const files: string[] = [];
  for (const variant of variants) {
    const scenario = await load(variant, firstSeed);
    check?.(scenario);
    if (variant === variants[0]) noteSkipped(scenario);
    files.push(...scenario.files);
  }
  return { document, variants, seeds: [firstSeed, ...laterSeeds], files, load };
}
