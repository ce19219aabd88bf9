import { existsSync, statSync } from "node:fs";
import { type ScenarioVariant, variantsOf } from "../../harness/report/variants.ts";
import { loadScenario, readScenario, type Scenario } from "../../harness/scenario/load.ts";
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

/** The file's reader takes every override for a `--set`. */
function blamingVary(error: unknown, overrides: readonly string[]): unknown {
  const isVaried = error instanceof InputError && overrides.some((text) => error.message.startsWith(`--set ${text}:`));
  return isVaried ? new InputError(error.message.replace("--set", "--vary")) : error;
}

/** Loads every variant once, as a mistake in the last should not wait for the runs of the others. */
export async function planRuns(
  command: string,
  path: string,
  flags: VariantFlags,
  check: (scenario: Scenario) => void = () => {},
): Promise<Plan> {
  const variants = parseFlag("--vary", "", () => variantsOf(flags.vary ?? []));
  const seedCount = parseFlag("--seeds", flags.seeds, (text) => parseInteger(text, 1, MAX_SEEDS));
  checkIsRereadable(command, path);
  const firstSeed = (await readScenarioWith(path, flags)).value.seed;
  const laterSeeds = Array.from({ length: seedCount - 1 }, (_, offset) => firstSeed + 1 + offset);
  const load = ({ overrides }: ScenarioVariant, seed: number): Promise<Scenario> =>
    readScenario(path, [...(flags.set ?? []), `seed=${seed}`, ...overrides])
      .then(loadScenario)
      .catch((error) => Promise.reject(blamingVary(error, overrides)));
  const files: string[] = [];
  for (const variant of variants) {
    const scenario = await load(variant, firstSeed);
    check(scenario);
    if (variant === variants[0]) noteSkipped(scenario);
    files.push(...scenario.files);
  }
  return { variants, seeds: [firstSeed, ...laterSeeds], files, load };
}
