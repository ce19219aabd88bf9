import { z } from "zod";
import { InputError } from "../errors.ts";
import { quoted } from "../units.ts";

export type Labels = Readonly<Record<string, string>>;

/** By value, as each decoded message brings objects of its own. */
export function isSameLabels(left: Labels, right: Labels): boolean {
  for (const name in left) if (left[name] !== right[name]) return false;
  for (const name in right) if (left[name] !== right[name]) return false;
  return true;
}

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
const SUBJECT = String.raw`number\s*\(\s*(${LABEL})\s*\)|(${LABEL})`;
const COMPARISON = new RegExp(String.raw`^(?:${SUBJECT})\s*(==|=|!=|<=|>=|<|>)\s*(${QUOTED}|[^\s=<>"'].*)$`, "is");
const MEMBERSHIP = new RegExp(String.raw`^(?:${SUBJECT})\s+(in|not\s+in)\s*[([](.*)[)\]]$`, "is");
const LIST_ITEM = new RegExp(String.raw`\s*(${QUOTED}|[^\s,"'][^,]*)\s*(?:,|$)`, "gsy");
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const MAX_CONSTRAINT_LENGTH = 16_384;

function unquote(text: string): string {
  if (text.startsWith("'")) return text.slice(1, -1);
  if (!text.startsWith('"')) return text.trim();
  return text.slice(1, -1).replace(/\\(.)/gs, (_, escaped: string) => (escaped === "n" ? "\n" : escaped));
}

function quote(text: string): string {
  return /^[^\s=!<>()[\]"',]+$/.test(text) ? text : `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

export function parseConstraint(text: string): Constraint {
  if (text.length > MAX_CONSTRAINT_LENGTH) throw new InputError(`is longer than ${MAX_CONSTRAINT_LENGTH} characters`);
  const [, decimalLabel, label = decimalLabel, operator, operand = ""] =
    COMPARISON.exec(text.trim()) ?? MEMBERSHIP.exec(text.trim()) ?? [];
  const isList = /in$/i.test(operator ?? "");
  const items = isList ? [...operand.trim().matchAll(LIST_ITEM)] : [];
  const listIsWhole = items.length > 0 && items.map(([item]) => item).join("") === operand.trim();
  if (label === undefined || operator === undefined || (isList && !listIsWhole)) {
    if (/\sin\s*[([][^)\]]+$/i.test(text.slice(0, 1000))) {
      throw new InputError(`${quoted(text)} has no closing bracket; inside YAML's [ ], put the constraint in quotes`);
    }
    throw new InputError(
      `${quoted(text)} is not a constraint like "disk = ssd", "kernel >= 6" or "model in (T4, V100)"`,
    );
  }
  const constraint = constraintSchema.parse({
    label: unquote(label),
    operator: operator === "==" ? "=" : operator.toLowerCase().replace(/\s+/, " "),
    values: isList ? items.map(([, item = ""]) => unquote(item)) : [unquote(operand)],
    ...(decimalLabel !== undefined && { isDecimal: true }),
  });
  // Read as one value, `disk = ssd, gpu = T4` would wait for ever for a node with that odd disk.
  if (!isList && !/^["']/.test(operand) && /[=<>]|\s(not\s+)?in\s*[([]/i.test(operand)) {
    throw new InputError(`${quoted(text)} holds two conditions; list them one by one, or put the value in quotes`);
  }
  if (constraint.isDecimal) {
    const other = constraint.values.find((value) => Number.isNaN(decimalOf(value)));
    if (other !== undefined) throw new InputError(`${quoted(text)} needs a number like 2.5, not ${quoted(other)}`);
  } else if (isOrdering(constraint) && !/^-?\d/.test(constraint.values[0] ?? "")) {
    throw new InputError(`${quoted(text)} needs a number or a version after ${operator}`);
  }
  return constraint;
}

export function formatConstraint({ label, operator, values, isDecimal }: Constraint): string {
  const list = values.map(quote).join(", ");
  const subject = isDecimal ? `number(${quote(label)})` : quote(label);
  return `${subject} ${operator} ${operator.endsWith("in") ? `(${list})` : list}`;
}

export function isOrdering({ operator }: Constraint): boolean {
  return operator.startsWith("<") || operator.startsWith(">");
}

/** NaN unless the whole text is a number. */
function decimalOf(text: string): number {
  const value = DECIMAL.test(text.trim()) ? Number(text) : Number.NaN;
  return Number.isFinite(value) ? value : Number.NaN;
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
export function holds(constraint: Constraint, value: string | undefined): boolean {
  const { operator, values, isDecimal } = constraint;
  const isNegated = operator === "!=" || operator === "not in";
  if (value === undefined) return isNegated;
  if (!isOrdering(constraint)) {
    const isListed = isDecimal ? values.some((each) => decimalOf(each) === decimalOf(value)) : values.includes(value);
    return isListed !== isNegated;
  }
  const bound = values[0] ?? "";
  const order = isDecimal ? decimalOf(value) - decimalOf(bound) : compareVersions(value, bound);
  if (order === 0) return operator.endsWith("=");
  return operator.startsWith("<") ? order < 0 : order > 0;
}

export function firstUnmet(constraints: readonly Constraint[], labels: Labels): Constraint | undefined {
  for (const constraint of constraints) {
    if (!holds(constraint, labelOf(labels, constraint.label))) return constraint;
  }
  return undefined;
}

/** If any value is in the range, then so is one at or just above a bound, or a very low one. */
function versionTrials(constraints: readonly Constraint[]): (string | undefined)[] {
  const nearBounds = constraints
    .filter(isOrdering)
    .flatMap(({ values: [bound = ""] }) => [bound, `${bound}.0`, `${bound}.0.0.0.1`, `${Number(bound) + 1e-6}`]);
  return [...nearBounds, "-1e99", undefined];
}

/** Each number that is named, one between every two, and one beyond each end. */
function decimalTrials(constraints: readonly Constraint[]): (string | undefined)[] {
  const named = constraints.flatMap(({ values }) => values.map(decimalOf)).sort((left, right) => left - right);
  const between = named.map((value, index) => value / 2 + (named[index + 1] ?? Number.MAX_VALUE) / 2);
  return [...[-Number.MAX_VALUE, ...named, ...between].map(String), undefined];
}

function canBeMet(constraints: readonly Constraint[]): boolean {
  const meetsAll = (some: readonly Constraint[], trials: readonly (string | undefined)[]): boolean =>
    trials.some((value) => some.every((constraint) => holds(constraint, value)));
  const decimal = constraints.filter(({ isDecimal }) => isDecimal);
  const textual = constraints.filter(({ isDecimal }) => !isDecimal);
  const listed = textual.find(({ operator }) => operator === "=" || operator === "in")?.values;
  if (listed) return meetsAll(constraints, listed);
  // One number has many spellings, which differ as versions (2.5, 2.50, 25e-1), so the two kinds are judged apart.
  return meetsAll(textual, versionTrials(textual)) && meetsAll(decimal, decimalTrials(decimal));
}

/** Constraints on one label that no value could satisfy together. */
export function findContradiction(constraints: readonly Constraint[]): Constraint[] | undefined {
  for (const label of new Set(constraints.map((constraint) => constraint.label))) {
    const together = constraints.filter((constraint) => constraint.label === label);
    if (!canBeMet(together)) return together;
  }
  return undefined;
}
