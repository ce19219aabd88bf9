import { didYouMean, keyOf } from "../../client/files/check.ts";
import type { Document } from "../../client/files/document.ts";
import { InputError } from "../../protocol/errors.ts";
import { field } from "../../protocol/spec/fields.ts";
import { parseDurationMs } from "../../protocol/units.ts";
import { MESSAGE_TYPES } from "../../protocol/wire/envelope.ts";

const COMPARISONS = {
  "==": (left: number, right: number) => left === right,
  "!=": (left: number, right: number) => left !== right,
  "<=": (left: number, right: number) => left <= right,
  ">=": (left: number, right: number) => left >= right,
  "<": (left: number, right: number) => left < right,
  ">": (left: number, right: number) => left > right,
};
const SHAPE = /^((?:"[^"]*"|[^=!<>"])+?)\s*(==|=|!=|<=|>=|<|>)\s*([^=<>\s].*)$/s;
const PATH_PART = /"([^"]*)"|[^."[\]]+/g;

/** The keys that lead to a figure of the summary. */
type Path = readonly string[];

export interface Expectation {
  readonly text: string;
  readonly left: Path;
  readonly operator: keyof typeof COMPARISONS;
  readonly right: Path | number;
}

export interface ExpectationResult {
  readonly expect: string;
  /** Null when there was nothing to measure. */
  readonly actual: number | null;
  readonly passed: boolean;
}

function pathOf(text: string): Path {
  return Array.from(text.matchAll(PATH_PART), ([whole, quoted]) => quoted ?? whole);
}

/** A number, a percentage, or a duration in the unit that the figure's name gives. */
function amountOf(text: string, figure: Path): number {
  const plain = text.replace(/(?<=\d)[,_](?=\d{3})/g, "");
  const number = plain.endsWith("%") ? Number(`${plain.slice(0, -1).trim()}e-2`) : Number(plain);
  if (!Number.isNaN(number)) return number;
  const unit = figure.map((key) => /(Ms|Seconds)$/.exec(key)?.[1]).find(Boolean);
  if (!unit) throw new InputError(`${JSON.stringify(text)} is not a number or a percentage`);
  return parseDurationMs(plain) / (unit === "Ms" ? 1 : 1000);
}

export const expectationField = field((text): Expectation => {
  const [, figure, operator, value] = SHAPE.exec(text.trim()) ?? [];
  if (figure === undefined || value === undefined) {
    throw new InputError(`${JSON.stringify(text)} is not a comparison like "tasks.succeeded == 20"`);
  }
  const left = pathOf(figure);
  const right = /^[a-z]/i.test(value) ? pathOf(value) : amountOf(value, left);
  return { text, left, operator: operator === "=" ? "==" : (operator as Expectation["operator"]), right };
});

function figureAt(figures: object, path: Path): number | null {
  let value: unknown = figures;
  for (const [depth, key] of path.entries()) {
    const known = typeof value === "object" && value !== null ? Object.getOwnPropertyNames(value) : [];
    if (!known.includes(key)) {
      const hint = didYouMean(key, known) ?? (known.length > 0 ? `there is ${known.join(", ")}` : "it has no parts");
      throw new InputError(`${path.slice(0, depth).join(".") || "the summary"} has no ${JSON.stringify(key)}; ${hint}`);
    }
    value = keyOf(value, key);
  }
  if (Array.isArray(value)) return value.length;
  if (typeof value === "number" || value === null) return value;
  throw new InputError(`${path.join(".")} is not one figure; add one of ${Object.keys(value ?? {}).join(", ")}`);
}

function judge({ text, left, operator, right }: Expectation, figures: object): ExpectationResult {
  const actual = figureAt(figures, left);
  const wanted = typeof right === "number" ? right : figureAt(figures, right);
  return { expect: text, actual, passed: actual !== null && wanted !== null && COMPARISONS[operator](actual, wanted) };
}

/** Throws if an expectation names a figure that the summary lacks. A list stands for its length. */
export function checkExpectations(
  { value, errorAt }: Document<{ readonly expect: readonly Expectation[] }>,
  summary: { readonly messages?: object },
): ExpectationResult[] {
  const unsent = Object.fromEntries(MESSAGE_TYPES.map((type) => [type, 0]));
  const figures = summary.messages ? { ...summary, messages: { ...unsent, ...summary.messages } } : summary;
  return value.expect.map((expectation, index) => {
    try {
      return judge(expectation, figures);
    } catch (error) {
      throw error instanceof InputError ? errorAt(["expect", index], error.message) : error;
    }
  });
}
