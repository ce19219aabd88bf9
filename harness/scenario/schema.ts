import { z } from "zod";
import { keyOf, schemaBy } from "../../client/files/check.ts";
import { CAPABILITIES } from "../../protocol/compat/capabilities.ts";
import { limits } from "../../protocol/limits.ts";
import {
  choiceField,
  durationField,
  integerField,
  listField,
  nameField,
  positiveDurationField,
} from "../../protocol/spec/fields.ts";
import { settingsShape, timingSchema } from "../../protocol/spec/settings.ts";
import { agentNameField } from "../../protocol/wire/addresses.ts";
import { nodeListSchema } from "../workload/node-list.ts";
import { workloadSourceSchema } from "../workload/source.ts";
import { comparisonSchema } from "./comparison.ts";
import { expectationField } from "./expect.ts";
import { networkSchema, nodeGroupShape, scenarioLimits, thinkingSchema } from "./fields.ts";
import { stepSchema } from "./steps.ts";

/** Leaves room for what an agent's name adds. */
const MAX_CELL_NAME_LENGTH = limits.nameLength - 20;

const nodeGroupSchema = z.strictObject(nodeGroupShape);
const mastersField = integerField(0, scenarioLimits.mastersOfAKind).default(1);

const cellSchema = z
  .strictObject({
    name: agentNameField.pipe(z.string().max(MAX_CELL_NAME_LENGTH)),
    /** That many cells like this one, named with a number after `name`. */
    copies: integerField(1, scenarioLimits.mastersOfAKind).optional(),
    /** Its nodes are dealt in turn to that many cells, named in the same way. */
    split: integerField(1, scenarioLimits.mastersOfAKind).optional(),
    brokers: mastersField,
    masters: mastersField,
    nodes: listField(
      schemaBy(
        (group) => (keyOf(group, "format") === undefined ? nodeGroupSchema : nodeListSchema),
        [nodeGroupSchema, nodeListSchema],
      ),
    ).default([]),
  })
  .refine(({ copies, split }) => !copies || !split, { path: ["split"], error: "cannot go with copies" });

const clusterSchema = z.strictObject({
  globalMasters: mastersField,
  cells: listField(cellSchema).refine((cells) => cells.length > 0, "needs at least one cell"),
  /** Agents that start with fewer capabilities, until an `upgrade` step. */
  outdated: listField(
    z.strictObject({ agent: listField(nameField), lacks: listField(choiceField(CAPABILITIES)).default(CAPABILITIES) }),
  ).default([]),
});

/** `inject` brings its own cluster, so only `sim` insists on that section. */
export const scenarioSchema = z.strictObject({
  seed: integerField(0).default(1),
  until: positiveDurationField.optional(),
  warmUp: durationField.default(0),
  cluster: clusterSchema.optional(),
  network: networkSchema.prefault({}),
  thinking: thinkingSchema.optional(),
  ...settingsShape,
  timing: timingSchema.optional(),
  workload: listField(workloadSourceSchema).default([]),
  steps: listField(stepSchema).default([]),
  expect: listField(expectationField).default([]),
  compare: comparisonSchema.prefault({}),
});
export type ScenarioFile = z.output<typeof scenarioSchema>;
