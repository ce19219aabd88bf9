import { execFileSync } from "node:child_process";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { z } from "zod";
import { report, skipped } from "./measure.ts";

const runSchema = z.object({
  cpuSeconds: z.number(),
  megabytes: z.number(),
  simulatedSeconds: z.number(),
  tasks: z.number(),
  commits: z.number(),
  messages: z.number(),
  wireBytes: z.number(),
  nodeShare: z.record(z.string(), z.number()),
});
export type SimulatedRun = z.infer<typeof runSchema>;

const fileAt = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** In a process of its own, so that its time and memory are its own. */
function simulate(scenario: string, ...overrides: string[]): SimulatedRun {
  const args = ["--max-old-space-size=8192", fileAt("simulate-one.js"), fileAt(`../../${scenario}`), ...overrides];
  return runSchema.parse(JSON.parse(execFileSync(process.execPath, args, { encoding: "utf8" })));
}

export function yahoo(): void {
  const trace = process.env.YAHOO_TRACE;
  if (!trace) {
    skipped("the Yahoo trace", "set YAHOO_TRACE to the path of YH1_sub.tr");
    return;
  }
  const { cpuSeconds, tasks } = simulate("bench/yahoo.yaml", `workload.0.file=${resolve(trace)}`);
  report(`The Yahoo trace, ${tasks.toLocaleString("en")} tasks: CPU`, cpuSeconds, "s");
}

function googleCell(nodes: number, until: string): void {
  const run = simulate("scenarios/google-cell.yaml", `cluster.cells.0.nodes.0.count=${nodes}`, `until=${until}`);
  const what = `google-cell, ${nodes.toLocaleString("en")} nodes, ${until}`;
  report(`${what}: speed`, run.simulatedSeconds / run.cpuSeconds, "x real time");
  report(`${what}: CPU per task`, (1000 * run.cpuSeconds) / run.tasks, "ms");
  report(`${what}: memory`, run.megabytes, "MB");
  for (const [name, share] of Object.entries(run.nodeShare)) report(`${what}: ${name}`, 100 * share, "%");
}

export function cell(): void {
  googleCell(12_500, "1h");
}

export function largeCell(): void {
  for (const nodes of [12_500, 100_000]) googleCell(nodes, "5m");
}

/** The same load for each node, on a small cluster and a large one. */
export function scale(): void {
  let small: { microseconds: number; bytes: number } | undefined;
  for (const nodes of [1_000, 50_000]) {
    // The small cluster runs for longer, so that neither figure is mostly start-up.
    const run = simulate("bench/scale.yaml", `cluster.cells.0.nodes.0.count=${nodes / 10}`, `until=${small ? 2 : 60}m`);
    const costs = { microseconds: (1e6 * run.cpuSeconds) / run.commits, bytes: run.wireBytes / run.commits };
    const what = `${nodes.toLocaleString("en")} nodes, per placement`;
    report(`${what}: CPU`, costs.microseconds, "us", { "1,000 nodes": small?.microseconds });
    report(`${what}: traffic`, costs.bytes, "bytes", { "1,000 nodes": small?.bytes });
    report(`${what}: messages`, run.messages / run.commits, "");
    small ??= costs;
  }
}
