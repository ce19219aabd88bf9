import { z } from "zod";
import { InputError } from "../../../protocol/errors.ts";
import { limits } from "../../../protocol/limits.ts";
import { countableOf, type Resources } from "../../../protocol/resources.ts";
import { seededRandom } from "../../../protocol/seeded-random.ts";
import type { Constraint } from "../../../protocol/spec/constraints.ts";
import { choiceField, durationField } from "../../../protocol/spec/fields.ts";
import { MEBIBYTE } from "../../../protocol/units.ts";
import { workloadOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import { percentField } from "../percent.ts";
import type { TableRow } from "../row.ts";
import { shuffled } from "../shuffle.ts";
import { type SyntheticJob, uniformJob } from "../synthetic-job.ts";
import type { TableFormat } from "../table/format.ts";
import { readTable } from "../table/read.ts";
import type { JobArrival, NodeDescription, Skip, WorkloadContext } from "../types.ts";

// Alibaba's GPU cluster trace of 2023.

export const openbPodsSchema = z.strictObject({
  format: choiceField(["openb"]),
  file: filesField,
  fillEvery: durationField.optional(),
  inflateTo: percentField.refine((share) => share > 0, "must be more than 0%").optional(),
  ...workloadOptionsShape,
});

const DEFAULT_FILL_EVERY_MS = 50;

const MAX_PODS = 10_000_000;

const TOTAL = /^(grand )?(total|sum)s?:?$/i;
const IS_A_TOTAL = "the row is a spreadsheet's total";

type Pod = SyntheticJob & { readonly resources: Resources };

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

function gpuMillisOf(row: TableRow<PodColumn>): number {
  const devices = row.count("num_gpu");
  if (devices === 0) return 0;
  const share = row.count("gpu_milli", 1000);
  if (devices > 1 && share < 1000) throw row.refusal("gpu_milli", "1000, as only a single GPU can be shared");
  return devices * share;
}

function constraintsOf(row: TableRow<PodColumn>): Constraint[] {
  const written = row.text("gpu_spec").split("|");
  const models = [...new Set(written.map((model) => model.trim()))].filter((model) => model !== "");
  return models.length > 0 ? [{ label: "model", operator: "in", values: models }] : [];
}

/** A pod that was never scheduled runs for as long as it waited, and one that was never deleted runs on. */
function lifetimeMs(row: TableRow<PodColumn>): number {
  const startSeconds = row.optionalAmount("scheduled_time") ?? row.amount("creation_time");
  return 1000 * ((row.optionalAmount("deletion_time") ?? Number.POSITIVE_INFINITY) - startSeconds);
}

function podOf(row: TableRow<PodColumn>): Pod {
  const resources = resourcesOf(row.count("cpu_milli"), row.count("memory_mib"), gpuMillisOf(row));
  return { name: row.name("name"), resources, constraints: constraintsOf(row) };
}

async function* podRows(files: readonly string[], skip: Skip): AsyncIterable<TableRow<PodColumn>> {
  for await (const row of readTable(files, PODS)) {
    if (TOTAL.test(row.text("name"))) skip(IS_A_TOTAL, row.place);
    else yield row;
  }
}

/** The method of Weng et al.: the pods shuffled, then cut short or drawn again until they ask for this much GPU. */
function* inflated(pods: readonly Pod[], wantedMillis: number, random: () => number): Iterable<Pod> {
  const order = shuffled(pods, random);
  for (let turn = 0, askedMillis = 0; ; turn++) {
    const pod = order[turn] ?? (order[Math.floor(random() * order.length)] as Pod);
    askedMillis += countableOf(pod.resources, "gpu");
    if (askedMillis > wantedMillis) return;
    yield turn < order.length ? pod : { ...pod, name: `${pod.name.slice(0, limits.nameLength - 20)}-again-${turn}` };
  }
}

async function inflatedPods(
  files: readonly string[],
  share: number,
  context: WorkloadContext,
  skip: Skip,
): Promise<Iterable<Pod>> {
  const pods: Pod[] = [];
  for await (const row of podRows(files, skip)) pods.push(podOf(row));
  const { gpuMillis = 0, seed, stream } = context;
  const listedMillis = pods.reduce((sum, { resources }) => sum + countableOf(resources, "gpu"), 0);
  const refusal = (cause: string): InputError => new InputError(`${files.join(", ")}: inflateTo ${cause}`);
  if (gpuMillis === 0) throw refusal("is a share of the cluster's GPUs, and it has none");
  if (listedMillis === 0) throw refusal("needs a pod that asks for a GPU");
  if ((share * gpuMillis * pods.length) / listedMillis > MAX_PODS) throw refusal(`would make over ${MAX_PODS} pods`);
  return inflated(pods, share * gpuMillis, seededRandom(seed, stream));
}

/** With `fillEvery` or `inflateTo`, and for a list that has no times, pods arrive at a steady pace and stay: a packing test. */
export async function* readOpenbPods(
  files: readonly string[],
  { fillEvery, inflateTo }: z.output<typeof openbPodsSchema>,
  context: WorkloadContext,
  skip: Skip,
): AsyncIterable<JobArrival> {
  const everyMs = fillEvery ?? DEFAULT_FILL_EVERY_MS;
  let pods = 0;
  if (inflateTo !== undefined) {
    for (const pod of await inflatedPods(files, inflateTo, context, skip)) {
      yield { atMs: pods++ * everyMs, spec: uniformJob(pod, 1, Number.POSITIVE_INFINITY) };
    }
    return;
  }
  for await (const row of podRows(files, skip)) {
    const job = podOf(row);
    const fills = fillEvery !== undefined || !row.has("creation_time");
    const atMs = fills ? pods++ * everyMs : 1000 * row.amount("creation_time");
    const durationMs = fills ? Number.POSITIVE_INFINITY : lifetimeMs(row);
    if (durationMs < 0) skip("the pod was deleted before it started", row.place);
    else yield { atMs, spec: uniformJob(job, 1, durationMs) };
  }
}

export async function readOpenbNodes(files: readonly string[], skip: Skip): Promise<NodeDescription[]> {
  const nodes: NodeDescription[] = [];
  for await (const row of readTable(files, NODES)) {
    const cpuMillis = row.count("cpu_milli");
    const capacity = resourcesOf(cpuMillis, row.count("memory_mib"), 1000 * row.count("gpu"));
    if (TOTAL.test(row.text("sn"))) skip(IS_A_TOTAL, row.place);
    else if (cpuMillis === 0) skip("the node has no CPU", row.place);
    else nodes.push({ capacity, labels: row.text("model") === "" ? {} : { model: row.name("model") } });
  }
  return nodes;
}
