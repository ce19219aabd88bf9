import { z } from "zod";
import { schemaBy } from "../../client/files/check.ts";
import { field, listField, textField } from "../../protocol/spec/fields.ts";
import { type Axis, axisOf } from "../report/variants.ts";

const flagAxisField = field(axisOf);

/** Each choice has a name, and changes as `--set` takes them. */
const namedAxisField = z
  .record(z.string().min(1), listField(textField))
  .refine((choices) => Object.keys(choices).length > 1, "needs two choices or more; one that changes nothing is []")
  .transform((choices): Axis => Object.entries(choices).map(([name, overrides]) => ({ name, overrides })));

/** What `haggle compare` varies and shows, so that a file can hold a whole experiment. */
export const comparisonSchema = z.strictObject({
  vary: listField(
    schemaBy((axis) => (typeof axis === "object" ? namedAxisField : flagAxisField), [flagAxisField, namedAxisField]),
  ).default([]),
  figures: listField(textField).default([]),
});
