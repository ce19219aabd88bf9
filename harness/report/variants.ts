import { InputError } from "../../protocol/errors.ts";
import { quoted } from "../../protocol/units.ts";

const MAX_VARIANTS = 12;
const AS_WRITTEN = "as written";

export interface ScenarioVariant {
  readonly name: string;
  /** As `--set` takes them. */
  readonly overrides: readonly string[];
}

/** The choices of one thing that is varied. */
export type Axis = readonly ScenarioVariant[];

/** Splits at each `separator` that is outside brackets and quotes, which a path or a YAML value may have. */
function splitOutside(text: string, separator: string): string[] {
  const parts = [""];
  let depth = 0;
  for (const [token] of text.matchAll(/"(?:[^"\\]|\\.)*"|'[^']*'|./gs)) {
    if (token === "[" || token === "{") depth++;
    if (token === "]" || token === "}") depth--;
    parts.push(token === separator && depth === 0 ? "" : parts.pop() + token);
  }
  return parts;
}

/** Reads `PATH=A,B`. A single value is set against the file's own. */
export function axisOf(text: string): Axis {
  const [path = "", ...rest] = splitOutside(text, "=");
  const values = splitOutside(rest.join("="), ",").map((value) => value.trim());
  if (path === "" || values.includes("")) {
    throw new InputError(`${quoted(text)} is not of the form PATH=VALUE,VALUE, as in policy.packing=spread,tight`);
  }
  // A variant is named by the last key of its path, unless that is an index.
  const label = /[a-z][^.]*(\.[\d*]+)*$/i.exec(path)?.[0] ?? path;
  const choices = values.map((value) => ({ name: `${label}=${value}`, overrides: [`${path}=${value}`] }));
  return choices.length > 1 ? choices : [{ name: "", overrides: [] }, ...choices];
}

/** Every combination of one choice from each axis. */
export function variantsOf(axes: readonly Axis[]): ScenarioVariant[] {
  const count = axes.reduce((product, choices) => product * choices.length, 1);
  if (count > MAX_VARIANTS) throw new InputError(`that makes ${count} variants, and the most is ${MAX_VARIANTS}`);
  const combinations = axes.reduce<ScenarioVariant[][]>(
    (earlier, choices) => earlier.flatMap((chosen) => choices.map((choice) => [...chosen, choice])),
    [[]],
  );
  return combinations.map((chosen) => ({
    name: chosen.flatMap(({ name }) => name || []).join(", ") || AS_WRITTEN,
    overrides: chosen.flatMap(({ overrides }) => overrides),
  }));
}
