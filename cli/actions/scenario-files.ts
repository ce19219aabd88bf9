import { closeSync, statSync, writeFileSync } from "node:fs";
import { basename, resolve } from "node:path";
import { counted } from "../../client/text.ts";
import { createTraceFile, openForWriting, type TraceFile } from "../../client/trace/file.ts";
import { reportRenderer } from "../../dashboard/document.ts";
import { type Attempt, csvOf } from "../../harness/measure/attempts.ts";
import type { Side } from "../../harness/report/report.ts";
import { readScenario, type Scenario, type ScenarioDocument } from "../../harness/scenario/load.ts";
import { InputError } from "../../protocol/errors.ts";
import { parseInteger } from "../../protocol/fields.ts";
import { parseFlag } from "../flags.ts";
import type { JsonOption } from "../options.ts";
import { notice } from "../output/print.ts";

// The files that `sim`, `compare` and `inject` read and write.

const BUFFERED_CHARACTERS = 1 << 20;

export interface ScenarioFlags extends JsonOption {
  readonly seed?: string;
  readonly set?: readonly string[];
  readonly attempts?: string;
  readonly trace?: string;
  readonly report?: string;
}

export function readScenarioWith(path: string, { seed, set = [] }: ScenarioFlags): Promise<ScenarioDocument> {
  const number = parseFlag("--seed", seed, (text) => parseInteger(text, 0));
  return readScenario(path, number === undefined ? set : [...set, `seed=${number}`]);
}

export function noteSkipped({ skipped }: Scenario): void {
  for (const { count, reason, example } of skipped) {
    notice(`${counted(count, "record")} skipped: ${reason} (first at ${example})`);
  }
}

/** The same for every name of one file. Devices such as /dev/null may be shared. */
function identityOf(path: string): string | undefined {
  try {
    const stats = statSync(path);
    return stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
  } catch {
    return resolve(path);
  }
}

export interface Outputs {
  readonly trace: TraceFile | undefined;
  writeAttempts(attempts: Iterable<Attempt>): void;
  writeReport(sides: readonly Side[]): void;
}

/** Opens the files before the run, so that a wrong path costs no time. None may replace an input. */
export function openOutputs(path: string, { files }: Pick<Scenario, "files">, flags: ScenarioFlags): Outputs {
  const taken = new Set([path, ...files].map(identityOf));
  for (const flag of ["attempts", "trace", "report"] as const) {
    const identity = flags[flag] && identityOf(flags[flag]);
    if (!identity) continue;
    if (taken.has(identity)) throw new InputError(`--${flag}: ${flags[flag]} is a file that this run already uses`);
    taken.add(identity);
  }
  const descriptor = flags.attempts === undefined ? undefined : openForWriting(flags.attempts);
  const render = flags.report === undefined ? undefined : reportRenderer();
  const report = flags.report === undefined ? undefined : openForWriting(flags.report);
  return {
    writeReport(sides) {
      if (report === undefined || !render) return;
      const scenario = path === "-" ? "Standard input" : basename(path);
      writeFileSync(report, render({ scenario, overrides: flags.set ?? [], sides }));
      closeSync(report);
    },
    trace: flags.trace === undefined ? undefined : createTraceFile(flags.trace),
    writeAttempts(attempts) {
      if (descriptor === undefined) return;
      let buffered = "";
      for (const line of csvOf(attempts)) {
        buffered += line;
        if (buffered.length < BUFFERED_CHARACTERS) continue;
        writeFileSync(descriptor, buffered);
        buffered = "";
      }
      writeFileSync(descriptor, buffered);
      closeSync(descriptor);
    },
  };
}
