import { statSync } from "node:fs";
import { basename, resolve } from "node:path";
import { createTextFile, type Writer } from "../../client/files/write.ts";
import { createTraceFile } from "../../client/trace/file.ts";
import { reportRenderer } from "../../dashboard/document.ts";
import { type Attempt, csvOf } from "../../harness/measure/attempts.ts";
import type { VariantReport } from "../../harness/report/report.ts";
import { readScenario, type Scenario, type ScenarioDocument } from "../../harness/scenario/load.ts";
import { describeSkipped } from "../../harness/workload/skips.ts";
import { InputError } from "../../protocol/errors.ts";
import { parseInteger } from "../../protocol/spec/fields.ts";
import type { TraceRecord } from "../../protocol/wire/trace.ts";
import { parseFlag } from "../flags.ts";
import type { JsonOption } from "../options.ts";
import { notice } from "../output/print.ts";

// The files that `sim`, `compare` and `inject` read and write.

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

export function noteSkipped({ skipped, workloads, value, errorAt }: Scenario): void {
  for (const records of skipped) notice(describeSkipped(records));
  for (const note of workloads.flatMap(({ notes = [] }) => notes)) notice(note);
  for (const [index, step] of value.steps.entries()) {
    for (const { path, message } of (step.verb === "submit" && step.what.warnings) || []) {
      notice(`warning: ${errorAt(["steps", index, "submit", ...path], message).message}`);
    }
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
  readonly trace: Writer<TraceRecord> | undefined;
  writeAttempts(attempts: Iterable<Attempt>): void;
  writeReport(variants: readonly VariantReport[]): void;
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
  const table = flags.attempts === undefined ? undefined : createTextFile(flags.attempts);
  const report =
    flags.report === undefined ? undefined : { render: reportRenderer(), file: createTextFile(flags.report) };
  return {
    trace: flags.trace === undefined ? undefined : createTraceFile(flags.trace),
    writeAttempts(attempts) {
      if (!table) return;
      for (const line of csvOf(attempts)) table.write(line);
      table.close();
    },
    writeReport(variants) {
      if (!report) return;
      const scenario = path === "-" ? "Standard input" : basename(path);
      report.file.write(report.render({ scenario, overrides: flags.set ?? [], variants }));
      report.file.close();
    },
  };
}
