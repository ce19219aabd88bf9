import { checkValue } from "../../client/files/check.ts";
import { InputError } from "../../protocol/errors.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { Labels } from "../../protocol/spec/constraints.ts";
import { labelsField, partialResourcesField } from "../../protocol/spec/fields.ts";
import { parseFlag, parsePair } from "../flags.ts";

// What `dev` and `agent` both say of a node.

export interface NodeFlags {
  readonly cpu?: string;
  readonly memory?: string;
  readonly resource?: readonly string[];
  readonly label?: readonly string[];
}

/** Names the flag, or the variable that stood in for it. */
export type SourceOf = (key: keyof NodeFlags) => string;

const OWN_LABELS = ["node", "cell"];

export const nodeLabelsField = labelsField.superRefine((labels, context) => {
  for (const name of OWN_LABELS.filter((own) => Object.hasOwn(labels, own))) {
    context.addIssue({
      code: "custom",
      path: [name],
      message: "is set by the node itself, from its own name and cell",
    });
  }
});

function pairsIn(source: string, texts: readonly string[] = []): Record<string, string> {
  // A variable cannot be repeated as a flag can.
  const each = source.startsWith("--") ? texts : texts.flatMap((text) => text.split(",").map((part) => part.trim()));
  return Object.fromEntries(each.filter((text) => text !== "").map((text) => parseFlag(source, text, parsePair)));
}

export function labelsIn(flags: NodeFlags, sourceOf: SourceOf): Labels {
  const source = sourceOf("label");
  return checkValue(pairsIn(source, flags.label), nodeLabelsField, (path) => [source, ...path.map(String)].join(" "));
}

/** `flags` override `base`, one resource at a time. */
export function capacityIn(flags: NodeFlags, sourceOf: SourceOf, base: Partial<Resources> = {}): Partial<Resources> {
  const written = pairsIn(sourceOf("resource"), flags.resource);
  if (flags.cpu) written.cpu = flags.cpu;
  if (flags.memory) written.memory = flags.memory;
  const place = (name: PropertyKey | undefined): string =>
    (name === "cpu" || name === "memory") && flags[name] ? sourceOf(name) : `${sourceOf("resource")} ${String(name)}`;
  const given = checkValue(written, partialResourcesField, ([name]) => place(name));
  if (given.cpuMillis === 0) throw new InputError(`${place("cpu")}: must be more than 0`);
  const countable = { ...base.countableMillis, ...given.countableMillis };
  return { ...base, ...given, ...(Object.keys(countable).length > 0 && { countableMillis: countable }) };
}
