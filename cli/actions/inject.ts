import { counted, formatCount, listed } from "../../client/text.ts";
import { Injection } from "../../harness/inject/injection.ts";
import { checkIsPlayable, loadFor } from "../../harness/inject/target.ts";
import { ClusterError, InputError } from "../../protocol/errors.ts";
import { formatDuration } from "../../protocol/units.ts";
import { openDevControl } from "../../runtime/dev/control.ts";
import { listenForStop } from "../../runtime/stop-signal.ts";
import { parseFlag } from "../flags.ts";
import type { ClusterOptions } from "../options.ts";
import { notice, print, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { expectationRows, failuresOf, messagesRow, tasksRow } from "../output/summary.ts";
import { formatTable } from "../output/table.ts";
import { noteSkipped, openOutputs, readScenarioWith, type ScenarioFlags } from "./scenario-files.ts";
import { clusterOf } from "./shared.ts";

const SHOWN_JOBS = 5;

function parseSpeed(text: string): number {
  const speed = Number(text.replace(/x$/i, ""));
  if (speed > 0 && Number.isFinite(speed)) return speed;
  throw new InputError(`${JSON.stringify(text)} is not a factor above 0, like 10 or 0.5`);
}

export async function inject(path: string, flags: ScenarioFlags & ClusterOptions & { speed: string }): Promise<void> {
  const speed = parseFlag("--speed", flags.speed, parseSpeed);
  const document = await readScenarioWith(path, flags);
  checkIsPlayable(document);
  const cluster = await clusterOf(flags);
  const control = await openDevControl({ server: flags.server, creds: flags.creds });
  const scenario = await loadFor(cluster, control, document);
  noteSkipped(scenario);
  const bar = new ProgressBar();
  const onNote = (text: string): void => {
    bar.clear();
    notice(text);
  };
  const { stop } = listenForStop();
  const injection = new Injection(cluster, control, scenario, {
    speed,
    signal: stop,
    onNote,
    onMessage: (record) => outputs.trace?.write(record),
    onProgress: (done, all) => bar.update(done / all, `${formatCount(done)} of ${counted(all, "task")} ended`),
  });
  const outputs = openOutputs(path, scenario, flags);
  const { nodeCount } = scenario.topology;
  notice(`playing on ${counted(nodeCount, "node")}, with the cluster's own machines, policy and timing`);
  const summary = await injection.run().finally(() => {
    bar.clear();
    outputs.trace?.close();
    outputs.writeAttempts(injection.attempts());
  });
  const { wallSeconds, tasks, migrations, messages, expectations, unfinishedJobs } = summary;
  const rows = [
    ["Played", `for ${formatDuration(wallSeconds * 1000)}, at speed ${speed}`],
    tasksRow(tasks),
    ["Moves", `${formatCount(migrations.completed)} completed, ${formatCount(migrations.forced)} by force`],
    messagesRow(messages),
    ...expectationRows(expectations),
  ];
  if (flags.json) printJson(summary);
  else print(formatTable([], rows));
  if (unfinishedJobs.length > 0)
    notice(`left in the cluster, for "haggle cancel": ${listed(unfinishedJobs, SHOWN_JOBS)}`);
  if (stop.aborted) throw new ClusterError("stopped before the scenario's end");
  process.stderr.write(failuresOf(summary));
  if (expectations.some(({ passed }) => !passed)) process.exitCode = 1;
}
