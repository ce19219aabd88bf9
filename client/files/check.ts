import { closestMatch } from "leven";
import { z } from "zod";
import { InputError } from "../../protocol/errors.ts";
import { writtenAs } from "../../protocol/spec/fields.ts";

export type FieldPath = readonly PropertyKey[];

/** The one thing to tell the user about a value that a schema refused. */
export interface FieldProblem {
  readonly path: FieldPath;
  readonly cause: string;
  /** The fault is in the last key of the path, not in its value. */
  readonly inKey: boolean;
}

/** `cluster.cells[0].name`, as `--set` takes it. */
export function formatPath(path: FieldPath): string {
  const steps = path.map((key) => {
    if (typeof key === "number") return `[${key}]`;
    return /^[\p{L}\p{N}_/-]+$/u.test(String(key)) ? `.${String(key)}` : `[${JSON.stringify(String(key))}]`;
  });
  return steps.join("").replace(/^\./, "");
}

/** `did you mean "x"?` where one of `known` is close to `written`. */
export function didYouMean(written: string, known: readonly string[]): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[\s_-]/g, "");
  const maxDistance = written.length > 3 ? 2 : 1;
  const closest = closestMatch(plain(written), known.map(plain), { maxDistance });
  const meant = known.find((name) => plain(name) === closest);
  return meant === undefined ? undefined : `did you mean ${JSON.stringify(meant)}?`;
}

const KINDS: Readonly<Record<string, string>> = {
  object: "a map of keys and values",
  record: "a map of keys and values",
  array: "a list",
  tuple: "a list",
  string: "a single value",
};

function kindOf(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  return typeof value === "object" && value !== null ? "a map" : JSON.stringify(String(value).slice(0, 60));
}

/** Zod's own messages speak of JavaScript types; these speak of the file. */
const wording: z.core.$ZodErrorMap = (issue) => {
  switch (issue.code) {
    case "unrecognized_keys": {
      const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
      return `unknown key; ${didYouMean(issue.keys[0] ?? "", known) ?? `the keys here are ${known.join(", ")}`}`;
    }
    case "invalid_type":
      if (issue.input === undefined) return "is required";
      return `must be ${KINDS[issue.expected] ?? `a ${issue.expected}`}, not ${kindOf(issue.input)}`;
    case "invalid_value":
      return issue.input === undefined
        ? "is required"
        : `${kindOf(issue.input)} is not one of ${issue.values.join(", ")}`;
    case "invalid_union":
      return Array.isArray(issue.options) ? `must be one of ${issue.options.join(", ")}` : undefined;
    case "too_small":
      if (issue.origin === "number") return `must be ${issue.inclusive ? "at least" : "more than"} ${issue.minimum}`;
      return issue.minimum === 1 ? "must not be empty" : `needs at least ${issue.minimum} items`;
    case "too_big":
      if (issue.origin === "number") return `must be ${issue.inclusive ? "at most" : "less than"} ${issue.maximum}`;
      return `has over ${issue.maximum} ${issue.origin === "string" ? "characters" : "items"}`;
    default:
      return undefined;
  }
};

/** How far a value is from one alternative of a union. */
function distanceOf(issues: readonly z.core.$ZodIssue[]): number {
  return issues.reduce((sum, issue) => {
    if (issue.code === "unrecognized_keys") return sum + (issue.path.length === 0 ? 2 * issue.keys.length : 1);
    return sum + (issue.path.length === 0 && issue.code !== "custom" ? 1000 : 1);
  }, 0);
}

function problemOf(issues: readonly z.core.$ZodIssue[], parent: FieldPath): FieldProblem {
  // A misspelt key is the cause of the "is required" beside it.
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? issues[0];
  const path = [...parent, ...(issue?.path ?? [])];
  const cause = issue?.message ?? "is not valid";
  if (issue?.code === "unrecognized_keys") return { path: [...path, ...issue.keys.slice(0, 1)], cause, inKey: true };
  if (issue?.code === "invalid_key") return { ...problemOf(issue.issues, path), inKey: true };
  if (issue?.code === "invalid_union") {
    const [nearest] = issue.errors.toSorted((left, right) => distanceOf(left) - distanceOf(right));
    if (nearest && (distanceOf(nearest) < 1000 || cause === "Invalid input")) return problemOf(nearest, path);
  }
  return { path, cause, inKey: false };
}

export function examine<T>(value: unknown, schema: z.ZodType<T>): { value: T } | { problem: FieldProblem } {
  const result = schema.safeParse(value, { error: wording });
  return result.success ? { value: result.data } : { problem: problemOf(result.error.issues, []) };
}

/** Checks a value that came from flags or a program. `describePath` names a field as its author knows it. */
export function checkValue<T>(
  value: unknown,
  schema: z.ZodType<T>,
  describePath: (path: FieldPath) => string = formatPath,
): T {
  const result = examine(value, schema);
  if ("value" in result) return result.value;
  throw new InputError([describePath(result.problem.path), result.problem.cause].filter(Boolean).join(": "));
}

/**
 * A union whose alternative is picked by looking at the value, so that errors come from the one that was meant.
 * `alternatives` are those that can pass, for editors.
 */
export function schemaBy<Schema extends z.ZodType>(
  pick: (value: unknown) => Schema,
  alternatives?: readonly z.ZodType[],
): z.ZodType<z.output<Schema>> {
  const union = z.unknown().transform((value, context) => {
    const result = pick(value).safeParse(value, { error: wording });
    for (const issue of result.error?.issues ?? []) context.addIssue({ ...issue, continue: false });
    return result.success ? result.data : z.NEVER;
  });
  return alternatives ? writtenAs(() => z.union(alternatives), union) : union;
}

export function keyOf(value: unknown, key: string): unknown {
  return typeof value === "object" && value !== null ? Reflect.get(value, key) : undefined;
}
