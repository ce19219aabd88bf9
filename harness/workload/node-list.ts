import { z } from "zod";
import { InputError } from "../../protocol/errors.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import {
  choiceField,
  durationField,
  integerField,
  labelsField,
  numberField,
  requestField,
} from "../../protocol/spec/fields.ts";
import { schemaByFormat } from "./by-format.ts";
import { readGoogleMachines } from "./formats/google-machines.ts";
import { largestMachineField } from "./formats/google-scale.ts";
import { readOpenbNodes } from "./formats/openb.ts";
import { filesField, filesOf } from "./paths.ts";
import { shuffled } from "./shuffle.ts";
import { countSkips } from "./skips.ts";
import type { ImportedNodes, NodeDescription, SourceContext } from "./types.ts";

const MAX_NODES = 1_000_000;
const countField = integerField(1, MAX_NODES);
const listShape = { file: filesField, count: countField.optional(), labels: labelsField.default({}) };

const machineKindSchema = z.strictObject({
  weight: numberField.refine((weight) => weight > 0, "must be more than 0").default(1),
  resources: requestField,
  labels: labelsField.default({}),
});

/** A group of a cell's nodes that has a `format`. */
export const nodeListSchema = schemaByFormat({
  openb: z.strictObject({ format: choiceField(["openb"]), ...listShape }),
  "google-2011": z.strictObject({
    format: choiceField(["google-2011"]),
    ...listShape,
    at: durationField.optional(),
    largestMachine: largestMachineField,
  }),
  generate: z.strictObject({
    format: choiceField(["generate"]),
    count: countField,
    mix: z.array(machineKindSchema).min(1),
    labels: labelsField.default({}),
  }),
});
export type NodeListSource = z.output<typeof nodeListSchema>;

interface Kind {
  readonly node: NodeDescription;
  weight: number;
}

function kindsAmong(nodes: readonly NodeDescription[]): Kind[] {
  const kinds = new Map<string, Kind>();
  for (const node of nodes) {
    const key = JSON.stringify(node);
    kinds.set(key, { node, weight: (kinds.get(key)?.weight ?? 0) + 1 });
  }
  return [...kinds.values()];
}

/** Each kind gets its share of `count` to within one node, by largest remainder. Only the order is random. */
function mixed(kinds: readonly Kind[], count: number, random: () => number): NodeDescription[] {
  const totalWeight = kinds.reduce((sum, { weight }) => sum + weight, 0);
  const quotas = kinds.map(({ node, weight }) => ({ node, quota: count * (weight / totalWeight) }));
  const spare = quotas.reduce((left, { quota }) => left - Math.floor(quota), count);
  const nodes = quotas
    .sort((left, right) => (right.quota % 1) - (left.quota % 1))
    .flatMap(({ node, quota }, rank) => Array<NodeDescription>(Math.floor(quota) + Number(rank < spare)).fill(node));
  return shuffled(nodes, random);
}

export async function readNodeList(source: NodeListSource, context: SourceContext): Promise<ImportedNodes> {
  const { skip, skipped } = countSkips();
  const random = seededRandom(context.seed, context.stream);
  const labelled = (node: NodeDescription): NodeDescription => ({
    ...node,
    labels: { ...node.labels, ...source.labels },
  });
  if (source.format === "generate") {
    const kinds = source.mix.map(({ weight, resources, labels }) => ({
      weight,
      node: labelled({ capacity: resources, labels }),
    }));
    return { nodes: mixed(kinds, source.count, random), skipped };
  }
  const files = await filesOf(source.file, context.baseDir);
  const listed = await (source.format === "openb"
    ? readOpenbNodes(files, skip)
    : readGoogleMachines(files, source, skip));
  if (listed.length === 0) {
    throw new InputError(`${files.join(", ")}: has no usable node${skipped[0] ? `; ${skipped[0].reason}` : ""}`);
  }
  const nodes = listed.map(labelled);
  return { nodes: source.count === undefined ? nodes : mixed(kindsAmong(nodes), source.count, random), skipped };
}
