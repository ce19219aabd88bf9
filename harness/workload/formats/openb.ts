import { z } from "zod";
import type { Constraint } from "../../../protocol/constraints.ts";
import { choiceField, durationField } from "../../../protocol/fields.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { MEBIBYTE } from "../../../protocol/units.ts";
import { jobOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import type { Row } from "../row.ts";
import { uniformJob } from "../synthetic-job.ts";
import { readTable, type TableFormat } from "../table.ts";
import type { Arrival, ListedNode, Skip } from "../types.ts";

// Alibaba's GPU cluster trace of 2023.

export const openbPodsSchema = z.strictObject({
  format: choiceField(["openb"]),
  file: filesField,
  fillEvery: durationField.optional(),
  ...jobOptionsShape,
});

const DEFAULT_FILL_EVERY_MS = 50;

const POD_SIZES = ["name", "cpu_milli", "memory_mib", "num_gpu", "gpu_milli"] as const;
const POD_COLUMNS = [...POD_SIZES, "gpu_spec", "creation_time", "deletion_time", "scheduled_time"] as const;
type PodColumn = (typeof POD_COLUMNS)[number];

const PODS: TableFormat<PodColumn> = {
  title: "an openb pod list",
  delimiter: ",",
  columns: POD_COLUMNS,
  required: POD_SIZES.map((column) => [column]),
};

const NODES: TableFormat<"sn" | "cpu_milli" | "memory_mib" | "gpu" | "model"> = {
  title: "an openb node list",
  delimiter: ",",
  columns: ["sn", "cpu_milli", "memory_mib", "gpu", "model"],
  required: [["cpu_milli"], ["memory_mib"], ["gpu"]],
};

function resourcesOf(cpuMillis: number, memoryMebibytes: number, gpuMillis: number): Resources {
  const resources = { cpuMillis: Math.max(1, cpuMillis), memoryBytes: memoryMebibytes * MEBIBYTE };
  return gpuMillis > 0 ? { ...resources, countableMillis: { gpu: gpuMillis } } : resources;
}

function gpuMillisOf(row: Row<PodColumn>): number {
  const devices = row.count("num_gpu");
  if (devices === 0) return 0;
  const share = row.count("gpu_milli", 1000);
  if (devices > 1 && share < 1000) throw row.refusal("gpu_milli", "1000, as only a single GPU can be shared");
  return devices * share;
}

function constraintsOf(row: Row<PodColumn>): Constraint[] {
  const written = row.text("gpu_spec").split("|");
  const models = [...new Set(written.map((model) => model.trim()))].filter((model) => model !== "");
  return models.length > 0 ? [{ label: "model", operator: "in", values: models }] : [];
}

/** A pod that was never scheduled runs for as long as it waited, and one that was never deleted runs on. */
function lifetimeMs(row: Row<PodColumn>): number {
  const startSeconds = row.optionalAmount("scheduled_time") ?? row.amount("creation_time");
  return 1000 * ((row.optionalAmount("deletion_time") ?? Number.POSITIVE_INFINITY) - startSeconds);
}

/** With `fillEvery`, and for a list that has no times, pods arrive at a steady pace and stay: a packing test. */
export async function* readOpenbPods(
  files: readonly string[],
  { fillEvery }: z.output<typeof openbPodsSchema>,
  skip: Skip,
): AsyncIterable<Arrival> {
  let pods = 0;
  for await (const row of readTable(files, PODS)) {
    const resources = resourcesOf(row.count("cpu_milli"), row.count("memory_mib"), gpuMillisOf(row));
    const job = { name: row.name("name"), resources, constraints: constraintsOf(row) };
    const fills = fillEvery !== undefined || !row.has("creation_time");
    const atMs = fills ? pods++ * (fillEvery ?? DEFAULT_FILL_EVERY_MS) : 1000 * row.amount("creation_time");
    const durationMs = fills ? Number.POSITIVE_INFINITY : lifetimeMs(row);
    if (durationMs < 0) skip("the pod was deleted before it started", row.place);
    else yield { atMs, spec: uniformJob(job, 1, durationMs) };
  }
}

export async function readOpenbNodes(files: readonly string[], skip: Skip): Promise<ListedNode[]> {
  const nodes: ListedNode[] = [];
  for await (const row of readTable(files, NODES)) {
    const cpuMillis = row.count("cpu_milli");
    const capacity = resourcesOf(cpuMillis, row.count("memory_mib"), 1000 * row.count("gpu"));
    if (/^(grand )?(total|sum)s?:?$/i.test(row.text("sn"))) skip("the row is a spreadsheet's total", row.place);
    else if (cpuMillis === 0) skip("the node has no CPU", row.place);
    else nodes.push({ capacity, labels: row.text("model") === "" ? {} : { model: row.name("model") } });
  }
  return nodes;
}
