import { checkValue } from "../../client/files/check.ts";
import { Recorder } from "../../harness/report/recorder.ts";
import { variantReportOf } from "../../harness/report/report.ts";
import { loadScenario } from "../../harness/scenario/load.ts";
import { hasPassed, heapBytesFor, Simulation, type SimulationOptions } from "../../harness/sim/simulation.ts";
import { choiceField } from "../../protocol/spec/fields.ts";
import { formatDuration } from "../../protocol/units.ts";
import { parseFlag } from "../flags.ts";
import { notice, print, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { failuresOf, formatSummary, problemsOf } from "../output/summary.ts";
import { rerunIfHeapIsShort } from "./heap.ts";
import { noteSkipped, openOutputs, readScenarioWith, type ScenarioFlags } from "./scenario-files.ts";

const LEVELS = ["debug", "info", "warn", "error"] as const;

interface SimFlags extends ScenarioFlags {
  readonly validate?: boolean;
  readonly logLevel?: string;
}

function loggerFor(text: string | undefined, bar: ProgressBar): SimulationOptions["onLog"] {
  const least = parseFlag("--log-level", text, (level) => checkValue(level, choiceField(LEVELS)));
  if (least === undefined) return undefined;
  return (atMs, level, agent, line) => {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(least)) return;
    bar.clear();
    notice(`${(atMs / 1000).toFixed(4)}s ${level} ${agent}: ${line}`);
  };
}

export async function sim(path: string, flags: SimFlags): Promise<void> {
  const bar = new ProgressBar();
  const onLog = loggerFor(flags.logLevel, bar);
  const scenario = await loadScenario(await readScenarioWith(path, flags));
  if (await rerunIfHeapIsShort(heapBytesFor(scenario), path === "-")) return;
  noteSkipped(scenario);
  let recorder: Recorder | undefined;
  const simulation = new Simulation(scenario, {
    observe(facts) {
      if (flags.report !== undefined) recorder = new Recorder(facts, scenario.topology.nodeCount);
    },
    validate: flags.validate,
    onLog,
    onMessage: flags.trace === undefined ? undefined : (record) => outputs.trace?.write(record),
    onProgress: (fraction, nowMs) => bar.update(fraction, `${formatDuration(nowMs)} simulated`),
  });
  const outputs = openOutputs(path, scenario, flags);
  const summary = await simulation.run().finally(() => {
    bar.clear();
    outputs.trace?.close();
  });
  outputs.writeAttempts(simulation.attempts());
  if (recorder) outputs.writeReport([variantReportOf("", [{ summary, recording: recorder.finish() }], problemsOf)]);
  for (const note of summary.notes) notice(note);
  if (flags.json) printJson(summary);
  else print(formatSummary(summary));
  process.stderr.write(failuresOf(summary));
  if (!hasPassed(summary)) process.exitCode = 1;
}
