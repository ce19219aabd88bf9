import { counted, formatCount, printable } from "../../client/text.ts";
import { TRACE_FORMATS } from "../../client/trace/formats.ts";
import type { Violation } from "../../harness/checks/violations.ts";
import type { Percentiles } from "../../harness/measure/numbers.ts";
import type { TaskCounts } from "../../harness/measure/outcomes.ts";
import type { ExpectationResult } from "../../harness/scenario/expect.ts";
import type { Summary } from "../../harness/sim/simulation.ts";
import { NODE_CLASSES } from "../../policy/node-class.ts";
import { formatDuration, formatPercent } from "../../protocol/units.ts";
import { formatTable } from "./table.ts";

type Row = [label: string, text: string];

const percent = (share: number): string => formatPercent(share, share < 0.01 ? 3 : 1);

/** Leaves out what is zero. */
function tally(counts: Readonly<Record<string, number>>, format = formatCount): string {
  const parts = Object.entries(counts).filter(([, count]) => count > 0);
  return parts.map(([name, count]) => `${format(count)} ${name}`).join(", ") || "none";
}

function percentiles({ p50, p90, p99 }: Percentiles, msPerUnit: number): string {
  const parts = Object.entries({ p50, p90, p99 });
  return parts.map(([name, value]) => `${name} ${formatDuration((value ?? 0) * msPerUnit)}`).join(", ");
}

export function tasksRow({ submitted, ...states }: TaskCounts): Row {
  return ["Tasks", `${formatCount(submitted)} submitted${submitted > 0 ? `: ${tally(states)}` : ""}`];
}

export function messagesRow(messages: Readonly<Record<string, number>>): Row {
  const counts = Object.values(messages);
  return [
    "Messages",
    `${formatCount(counts.reduce((sum, count) => sum + count, 0))} of ${counted(counts.length, "type")}`,
  ];
}

export function expectationRows(expectations: readonly ExpectationResult[]): Row[] {
  const met = expectations.filter(({ passed }) => passed).length;
  return expectations.length > 0 ? [["Expectations", `${met} of ${expectations.length} met`]] : [];
}

function timeRows({ allocationMs, allocationPartsMs: parts, jobCompletionSeconds: { short, long } }: Summary): Row[] {
  if (allocationMs.p50 === null) return [];
  const means = {
    queueing: parts.frameworkQueueing,
    processing: parts.processing,
    "at the node": parts.workerQueueing,
    "in transit": parts.communication,
  };
  const completions = Object.entries({ "Short jobs": short, "Long jobs": long }).filter(([, { jobs }]) => jobs > 0);
  return [
    ["Wait to start", percentiles(allocationMs, 1)],
    ["  on average", tally(means, formatDuration)],
    ...completions.map(
      ([label, times]): Row => [label, `${formatCount(times.jobs)} done in ${percentiles(times, 1000)}`],
    ),
  ];
}

/** Only where they differ from the measured use. */
function packingRows({ packing: { allocated, slack, overruns } }: Summary): Row[] {
  const shares = ({ cpu, memory, gpu = 0 }: { cpu: number; memory: number; gpu?: number }): string =>
    tally({ "of CPU": cpu, "of memory": memory, "of GPU": gpu }, (share) => formatPercent(share, 2));
  const isLoose = slack.cpu > 0 || slack.memory > 0 || overruns > 0;
  const rows: Row[] = isLoose || allocated.gpu > 0 ? [["Requested", shares(allocated)]] : [];
  return isLoose ? [...rows, ["  left unused", `${shares(slack)}; ${counted(overruns, "memory overrun")}`]] : rows;
}

/** Only where agents take time to think. */
function busyRows({ busy }: Summary): Row[] {
  const shares = (figure: "mean" | "peak"): string =>
    tally(
      {
        "global masters": busy.globalMaster[figure],
        "local masters": busy.localMaster[figure],
        brokers: busy.broker[figure],
        nodes: busy.node[figure],
      },
      percent,
    );
  if (Object.values(busy).every(({ peak }) => peak === 0)) return [];
  return [
    ["Busy", shares("mean")],
    ["  at the peak", shares("peak")],
  ];
}

function overloadRows({ forced, avoidable }: Summary["overload"], percent: (share: number) => string): Row[] {
  if (forced === 0) return [];
  return [
    [
      "  overloaded",
      `${percent(forced)} while demand exceeded the whole cluster, ${percent(avoidable)} at other times`,
    ],
  ];
}

export function formatSummary(summary: Summary): string {
  const { simulatedSeconds, wallSeconds, nodes, seed, utilisation, migrations, placement, violations } = summary;
  const { megabytes, megabytesPerMinute: _, ...moves } = migrations;
  const queues = Object.entries(summary.queues).filter(([, { share, use }]) => share !== null || use > 0);
  const [simulated, wall] = [simulatedSeconds, wallSeconds].map((seconds) => formatDuration(seconds * 1000));
  const processorSeconds = `${formatCount(Math.round(summary.processorSeconds))} processor-seconds`;
  const classes = NODE_CLASSES.map((name) => [name.replace("T", "-t"), summary.nodeShare[name]]);
  const rows: Row[] = [
    ["Simulated", `${simulated} on ${counted(nodes, "node")}, in ${wall}, with seed ${seed}`],
    tasksRow(summary.tasks),
    ...timeRows(summary),
    ["Use", `${percent(utilisation.cpu)} of CPU, ${percent(utilisation.memory)} of memory; ${processorSeconds}`],
    ...packingRows(summary),
    ["Node time", tally(Object.fromEntries(classes), percent)],
    ...overloadRows(summary.overload, percent),
    ...(queues.length > 1 ? queues : []).map(
      ([name, { share, use }]): Row => [
        `Queue ${name}`,
        `${percent(use)} of the cluster${share === null ? "" : `, with a share of ${percent(share)}`}`,
      ],
    ),
    [
      "Placement",
      tally({
        commits: placement.commits,
        "refused by nodes": placement.refusedCommits,
        "stale launches": placement.staleRefusals,
        repartitions: placement.repartitions,
        preemptions: placement.preemptions,
        throttlings: placement.throttlings,
        evictions: placement.evictions,
      }),
    ],
    ["Moves", tally({ ...moves, "MB sent": Math.round(megabytes) })],
    messagesRow(summary.messages),
    ...busyRows(summary),
    ["Promises", violations.length === 0 ? "all kept" : counted(violations.length, "violation")],
    ...expectationRows(summary.expectations),
  ];
  return formatTable([], rows);
}

function headlineOf({ promise, time, detail }: Violation): string {
  return `${promise === null ? "an agent failed" : `promise ${promise} was broken`} at ${time}s: ${detail}`;
}

type Outcome = Pick<Summary, "expectations"> & Partial<Pick<Summary, "violations">>;

/** One text for each violation and each failed expectation. */
export function problemsOf({ violations = [], expectations }: Outcome): string[] {
  const failed = expectations.filter(({ passed }) => !passed);
  return [
    ...violations.map(headlineOf),
    ...failed.map(({ expect, actual }) => `expected ${expect}, but found ${actual ?? "nothing to measure"}`),
  ];
}

/** For standard error. The first violation comes with its messages, as later ones tend to follow from it. */
export function failuresOf(outcome: Outcome): string {
  const lines = problemsOf(outcome).map((problem) => `haggle: ${problem.replace(/[^\n]+/g, printable)}\n`);
  const [first] = outcome.violations ?? [];
  if (first) {
    const timeline = TRACE_FORMATS.text();
    const messages = first.messages.map((record) => timeline.format(record));
    lines.splice(1, 0, `  With seed ${first.seed}, these messages led to it:\n`, ...messages);
  }
  return lines.join("");
}
