import { dirname, resolve } from "node:path";
import type { Command } from "commander";
import { z } from "zod";
import { checkValue } from "../../client/files/check.ts";
import { readDocument } from "../../client/files/document.ts";
import type { Resources } from "../../protocol/resources.ts";
import {
  booleanField,
  bytesField,
  choiceField,
  field,
  listField,
  millisField,
  nameField,
  partialResourcesField,
  textField,
} from "../../protocol/spec/fields.ts";
import { settingsShape } from "../../protocol/spec/settings.ts";
import { agentNameField } from "../../protocol/wire/addresses.ts";
import { LOG_FORMATS, LOG_LEVELS } from "../../runtime/log.ts";
import { metricsField } from "../../runtime/metrics/address.ts";
import { ROLES } from "../../runtime/roles.ts";
import { capacityIn, labelsIn, type NodeFlags, nodeLabelsField } from "./node-flags.ts";

const CGROUP_PATH = /^(\/(?!\.\.?(\/|$))[^/]+)+\/?$/;

const rolesField = listField(field((text) => text.split(",")))
  .transform((lists): unknown => lists.flat())
  .pipe(z.array(choiceField(ROLES)));

/** Each is a flag, a variable and a key of the file. The source with the highest precedence wins. */
const plainSchema = z
  .strictObject({
    role: rolesField,
    cell: nameField,
    name: agentNameField,
    server: listField(textField).transform((urls) => urls.join()),
    creds: textField,
    metrics: metricsField,
    logLevel: choiceField(LOG_LEVELS),
    logFormat: choiceField(LOG_FORMATS),
    taskUser: nameField,
    stateDir: textField,
    outputCap: bytesField.refine((bytes) => bytes > 0, "must be more than 0"),
    limitMemory: booleanField,
    cgroup: textField.refine(
      (path) => CGROUP_PATH.test(path),
      "must be a path like /system.slice/haggle-tasks.service",
    ),
    advertise: nameField,
  })
  .partial();

export const agentFileSchema = plainSchema.extend({
  cpu: millisField.refine((millis) => millis > 0, "must be more than 0").optional(),
  memory: bytesField.optional(),
  resources: partialResourcesField.optional(),
  labels: nodeLabelsField.optional(),
  ...settingsShape,
});
type ConfigFile = z.output<typeof agentFileSchema>;

export type AgentFlags = NodeFlags & { readonly config?: string };
export type AgentSettings = Omit<ConfigFile, "cpu" | "memory" | "resources"> & {
  readonly capacity: Partial<Resources>;
};

async function readConfigFile(path: string | undefined): Promise<ConfigFile> {
  if (!path) return agentFileSchema.parse({});
  const { value } = await readDocument(path, agentFileSchema);
  const beside = (relative: string | undefined): string | undefined => relative && resolve(dirname(path), relative);
  return { ...value, creds: beside(value.creds), stateDir: beside(value.stateDir) };
}

/** Flags, then the environment, then the `--config` file. Labels and resources are merged by name. */
export async function readAgentSettings(flags: AgentFlags, command: Command): Promise<AgentSettings> {
  const sourceOf = (key: PropertyKey | undefined): string => {
    const option = command.options.find((each) => each.attributeName() === key);
    return (command.getOptionValueSource(String(key)) === "env" ? option?.envVar : option?.long) ?? String(key);
  };
  const { cpu, memory, resources, labels, ...file } = await readConfigFile(flags.config);
  // An empty variable is one that a compose file or a unit left unset.
  const given = Object.entries(flags).filter(([key, value]) => key in plainSchema.shape && String(value) !== "");
  const inFile = { ...resources, ...(cpu && { cpuMillis: cpu }), ...(memory !== undefined && { memoryBytes: memory }) };
  return {
    ...file,
    ...checkValue(Object.fromEntries(given), plainSchema, ([key]) => sourceOf(key)),
    capacity: capacityIn(flags, sourceOf, inFile),
    labels: { ...labels, ...labelsIn(flags, sourceOf) },
  };
}
