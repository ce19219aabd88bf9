import { z } from "zod";
import { InputError } from "./errors.ts";
import { quoted } from "./units.ts";

export type Labels = Readonly<Record<string, string>>;

export const constraintSchema = z.object({
  label: z.string(),
  operator: z.enum(["=", "!=", "<", "<=", ">", ">=", "in", "not in"]),
  values: z.array(z.string()).min(1),
  /** Values are compared as decimal numbers, and not as versions or text. */
  isDecimal: z.boolean().optional(),
});
export type Constraint = z.infer<typeof constraintSchema>;

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"|'[^']*'`;
const LABEL = String.raw`${QUOTED}|[^\s=!<>()"',]+`;
const COMPARISON = new RegExp(String.raw`^(${LABEL})\s*(==|=|!=|<=|>=|<|>)\s*(${QUOTED}|[^\s=<>"'].*)$`, "s");
const MEMBERSHIP = new RegExp(String.raw`^(${LABEL})\s+(in|not\s+in)\s*[([](.*)[)\]]$`, "is");
const LIST_ITEM = new RegExp(String.raw`\s*(${QUOTED}|[^\s,"'][^,]*)\s*(?:,|$)`, "gsy");
const LONGEST_CONSTRAINT = 16_384;

function unquote(text: string): string {
  if (text.startsWith("'")) return text.slice(1, -1);
  if (!text.startsWith('"')) return text.trim();
  return text.slice(1, -1).replace(/\\(.)/gs, (_, escaped: string) => (escaped === "n" ? "\n" : escaped));
}

function quote(text: string): string {
  return /^[^\s=!<>()[\]"',]+$/.test(text) ? text : `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

export function parseConstraint(text: string): Constraint {
  if (text.length > LONGEST_CONSTRAINT) throw new InputError(`is longer than ${LONGEST_CONSTRAINT} characters`);
  const [, label, operator, operand = ""] = COMPARISON.exec(text.trim()) ?? MEMBERSHIP.exec(text.trim()) ?? [];
  const isList = /in$/i.test(operator ?? "");
  const items = isList ? [...operand.trim().matchAll(LIST_ITEM)] : [];
  const listIsWhole = items.length > 0 && items.map(([item]) => item).join("") === operand.trim();
  if (label === undefined || operator === undefined || (isList && !listIsWhole)) {
    throw new InputError(
      `${quoted(text)} is not a constraint like "disk = ssd", "kernel >= 6" or "model in (T4, V100)"`,
    );
  }
  const constraint = constraintSchema.parse({
    label: unquote(label),
    operator: operator === "==" ? "=" : operator.toLowerCase().replace(/\s+/, " "),
    values: isList ? items.map(([, item = ""]) => unquote(item)) : [unquote(operand)],
  });
  // Read as one value, `disk = ssd, gpu = T4` would wait for ever for a node with that odd disk.
  if (!isList && !/^["']/.test(operand) && /[=<>]|\s(not\s+)?in\s*[([]/i.test(operand)) {
    throw new InputError(`${quoted(text)} holds two conditions; list them one by one, or put the value in quotes`);
  }
  if (isOrdering(constraint) && !/^-?\d/.test(constraint.values[0] ?? "")) {
    throw new InputError(`${quoted(text)} needs a number or a version after ${operator}`);
  }
  return constraint;
}

export function formatConstraint({ label, operator, values }: Constraint): string {
  const list = values.map(quote).join(", ");
  return `${quote(label)} ${operator} ${operator.endsWith("in") ? `(${list})` : list}`;
}

function isOrdering({ operator }: Constraint): boolean {
  return operator.startsWith("<") || operator.startsWith(">");
}

/** Compares part by part, as versions: 6.10 is above 6.9, and 6.1.0-13 is at least 6. Negative numbers go by value. */
function compareVersions(left: string, right: string): number {
  if (left.startsWith("-") || right.startsWith("-")) return Number.parseFloat(left) - Number.parseFloat(right);
  const [leftParts, rightParts] = [left, right].map((text) => /^\d+(\.\d+)*/.exec(text)?.[0].split("."));
  if (!leftParts || !rightParts) return Number.NaN;
  for (let part = 0; part < Math.max(leftParts.length, rightParts.length); part++) {
    const difference = Number(leftParts[part] ?? 0) - Number(rightParts[part] ?? 0);
    if (difference !== 0) return difference;
  }
  return 0;
}

export function labelOf(labels: Labels, name: string): string | undefined {
  return Object.hasOwn(labels, name) ? labels[name] : undefined;
}

/** A missing label satisfies only `!=` and `not in`. */
export function holds({ operator, values }: Constraint, value: string | undefined): boolean {
  if (operator === "!=" || operator === "not in") return value === undefined || !values.includes(value);
  if (value === undefined) return false;
  if (operator === "=" || operator === "in") return values.includes(value);
  const order = compareVersions(value, values[0] ?? "");
  if (order === 0) return operator.endsWith("=");
  return operator.startsWith("<") ? order < 0 : order > 0;
}

export function firstUnmet(constraints: readonly Constraint[], labels: Labels): Constraint | undefined {
  for (const constraint of constraints) {
    if (!holds(constraint, labelOf(labels, constraint.label))) return constraint;
  }
  return undefined;
}

/** Constraints on one label that no value could satisfy together. */
export function findContradiction(constraints: readonly Constraint[]): Constraint[] | undefined {
  for (const label of new Set(constraints.map((constraint) => constraint.label))) {
    const together = constraints.filter((constraint) => constraint.label === label);
    const listed = together.find(({ operator }) => operator === "=" || operator === "in")?.values;
    // Without a list, if anything is in the range then so is a value at or just above a bound, or a very low one.
    const nearBounds = together
      .filter(isOrdering)
      .flatMap(({ values: [bound = ""] }) => [bound, `${bound}.0`, `${bound}.0.0.0.1`, `${Number(bound) + 1e-6}`]);
    const trials = listed ?? [...nearBounds, "-1e99", undefined];
    if (!trials.some((value) => together.every((constraint) => holds(constraint, value)))) return together;
  }
  return undefined;
}
