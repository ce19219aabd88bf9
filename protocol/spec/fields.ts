import { z } from "zod";
import { InputError } from "../errors.ts";
import { limits } from "../limits.ts";
import type { Resources } from "../resources.ts";
import {
  parseBytes,
  parseBytesPerSecond,
  parseDurationMs,
  parseFraction,
  parseMillis,
  type Quantity,
  quoted,
} from "../units.ts";

// Fields of the files that users write. A file gives every scalar as text, so that `1.10` stays `1.10` in a
// label or an argument; a program may pass numbers and booleans.

const scalar = z.union([z.string(), z.number(), z.boolean()], {
  error: ({ input }) => (input === undefined ? "is required" : "must be a single value, not a list or a map"),
});

/** What users may write, for fields that decide it in code. The JSON Schemas for editors are made from these. */
export const writtenForms = new WeakMap<object, () => z.ZodType>();

export function writtenAs<Schema extends z.ZodType>(form: () => z.ZodType, schema: Schema): Schema {
  writtenForms.set(schema, form);
  return schema;
}

/** Runs `parse`, and turns its `InputError` into an issue at `path`. */
function checked<T>(context: z.RefinementCtx, parse: () => T, path: PropertyKey[] = []): T {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    context.addIssue({ code: "custom", message: error.message, path });
    return z.NEVER;
  }
}

export type Field<T> = z.ZodType<T, Quantity | boolean>;

export function field<T>(parse: (text: string) => T): Field<T> {
  return scalar.transform((value, context) => checked(context, () => parse(String(value))));
}

function parseText(text: string): string {
  if (text.includes("\0")) throw new InputError("must not contain a NUL character");
  return text;
}

export const textField = field(parseText);

export function parseName(text: string): string {
  if (text === "") throw new InputError("must not be empty");
  if (text.length > limits.nameLength) throw new InputError(`is longer than ${limits.nameLength} characters`);
  return text;
}

export const nameField = field((text) => parseName(parseText(text)));
export const durationField = field(parseDurationMs);
export const fractionField = field(parseFraction);
export const bytesField = field(parseBytes);
export const millisField = field(parseMillis);
export const rateField = field(parseBytesPerSecond);

export const positiveDurationField = durationField.refine((ms) => ms > 0, "must be longer than zero");

function parseBoolean(text: string): boolean {
  if (/^(true|yes|on)$/i.test(text)) return true;
  if (/^(false|no|off)$/i.test(text)) return false;
  throw new InputError(`${quoted(text)} is not true or false`);
}

export const booleanField = writtenAs(() => z.literal([true, false, "yes", "no", "on", "off"]), field(parseBoolean));

export const numberField = field((text) => {
  const value = text.trim() === "" ? Number.NaN : Number(text);
  if (!Number.isFinite(value)) throw new InputError(`${quoted(text)} is not a number`);
  return value;
});

export function parseInteger(text: string, least: number, most = Number.MAX_SAFE_INTEGER): number {
  const digits = /^\d{1,3}([,_]\d{3})+$/.test(text) ? text.replace(/[,_]/g, "") : text;
  const value = digits.trim() === "" ? Number.NaN : Number(digits);
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw new InputError(`${quoted(text)} is not a whole number ${range}`);
}

export function integerField(least: number, most?: number): Field<number> {
  return field((text) => parseInteger(text, least, most));
}

export function choiceField<const T extends string>(choices: readonly T[]): Field<T> {
  const parse = (text: string): T => {
    const choice = choices.find((candidate) => candidate === text.trim().toLowerCase());
    if (choice === undefined) throw new InputError(`${quoted(text)} is not one of ${choices.join(", ")}`);
    return choice;
  };
  return writtenAs(() => z.literal(choices), field(parse));
}

const MAX_FAULTS_IN_A_LIST = 100;

/** Zod keeps an issue for every wrong item, and one is shown. So a long list is cut off after its first. */
function upToFirstFault(items: unknown[], item: z.ZodType): unknown[] {
  const index = items.length > MAX_FAULTS_IN_A_LIST ? items.findIndex((each) => !item.safeParse(each).success) : -1;
  return index < 0 ? items : items.slice(0, index + 1);
}

/** A list, or one value that stands for a list of one. */
export function listField<Output, Input>(item: z.ZodType<Output, Input>): z.ZodType<Output[], Input | Input[]> {
  const list = z.preprocess(
    (value) => (value === undefined ? value : upToFirstFault(Array.isArray(value) ? value : [value], item)),
    z.array(item),
  );
  return writtenAs(() => z.union([z.array(item), item]), list as z.ZodType<Output[], Input | Input[]>);
}

export function byteLengthOf(text: string): number {
  return new TextEncoder().encode(text).length;
}

/** Refuses what `execve` would. */
function checkArgument(text: string, what: string): void {
  // No UTF-16 code unit takes over three bytes.
  if (3 * text.length <= limits.argumentBytes) return;
  const bytes = byteLengthOf(text);
  if (bytes <= limits.argumentBytes) return;
  throw new InputError(
    `takes ${bytes} bytes, and Linux allows ${limits.argumentBytes} for ${what}; put it in a file that the task reads`,
  );
}

const argumentField = field((text) => {
  checkArgument(text, "one argument");
  return parseText(text);
});

function checkVariable(name: string, value: string): void {
  if (!/^[^=\0]+$/.test(name)) throw new InputError("a variable's name must not be empty, or contain = or NUL");
  checkArgument(`${name}=${value}`, "one variable with its name");
}

/** A map of names that the user chooses. Zod would drop the key `__proto__` in silence. */
function mapField<Output, Input>(
  value: z.ZodType<Output, Input>,
): z.ZodType<Record<string, Output>, Record<string, Input>> {
  const record = z.record(z.string(), value);
  const map = z.preprocess((written, context) => {
    if (typeof written === "object" && written !== null && Object.hasOwn(written, "__proto__")) {
      context.addIssue({ code: "custom", path: ["__proto__"], message: "cannot be used as a name" });
    }
    return written;
  }, record);
  return writtenAs(() => record, map as z.ZodType<Record<string, Output>, Record<string, Input>>);
}

export const envField = mapField(textField).transform((env, context) => {
  for (const [name, value] of Object.entries(env)) checked(context, () => checkVariable(name, value), [name]);
  return env;
});

/** A list runs as it is, and a string through `sh`. */
export const commandField = z.unknown().transform((value, context): string[] => {
  const words = listField(argumentField).safeParse(value);
  for (const issue of words.error?.issues ?? []) context.addIssue({ ...issue });
  if (!words.success) return z.NEVER;
  if ((words.data[0] ?? "").trim() === "") context.addIssue({ code: "custom", message: "must not be empty" });
  return Array.isArray(value) ? words.data : ["sh", "-c", ...words.data];
}) as z.ZodType<string[], string | (string | number)[]>;
writtenAs(() => listField(textField), commandField);

export const labelsField = z
  .record(z.string().min(1).max(limits.nameLength), textField.pipe(z.string().max(limits.nameLength)))
  .refine((labels) => Object.keys(labels).length <= limits.labelsPerNode, `has over ${limits.labelsPerNode} labels`);

/** These would silently become countable resources that no node has. */
const MISSPELT_RESOURCES: readonly (readonly [RegExp, string])[] = [
  [/^(v?cpus?|cores?|cup|cpuu)$/i, "cpu"],
  [/^(mem|ram|memory|memroy|memmory|memoy|memry|memeory)$/i, "memory"],
  [/^gpus?$/i, "gpu"],
];

/** `{ cpu: 0.5, memory: 512Mi, gpu: 1 }`, holding only what was written. */
export const partialResourcesField = mapField(scalar).transform((written, context) => {
  const resources: { cpuMillis?: number; memoryBytes?: number; countableMillis?: Record<string, number> } = {};
  for (const [name, value] of Object.entries(written)) {
    const read = (): void => {
      const meant = MISSPELT_RESOURCES.find(([pattern]) => pattern.test(name))?.[1] ?? parseName(name);
      if (meant !== name) throw new InputError(`unknown resource; did you mean "${meant}"?`);
      if (name === "memory") resources.memoryBytes = parseBytes(String(value));
      else if (name === "cpu") resources.cpuMillis = parseMillis(String(value));
      else resources.countableMillis = { ...resources.countableMillis, [name]: parseMillis(String(value)) };
    };
    checked(context, read, [name]);
  }
  return resources;
});

/** A task's request: one core and no memory unless written. */
export const requestField = partialResourcesField
  .refine(({ cpuMillis }) => cpuMillis !== 0, { path: ["cpu"], error: "must be more than 0" })
  .transform((written): Resources => ({ cpuMillis: 1000, memoryBytes: 0, ...written }));
