import { z } from "zod";
import { keyOf, schemaBy } from "../../client/files/check.ts";
import { choiceField } from "../../protocol/spec/fields.ts";

/** A map whose `format` key says which schema reads it. */
export function schemaByFormat<Schemas extends Record<string, z.ZodType>>(
  schemas: Schemas,
): z.ZodType<z.output<Schemas[keyof Schemas]>> {
  const unknownFormat = z.looseObject({ format: choiceField(Object.keys(schemas)) }).pipe(z.never());
  const pick = (value: unknown): z.ZodType => {
    const format = String(keyOf(value, "format")).trim().toLowerCase();
    return (Object.hasOwn(schemas, format) && schemas[format]) || unknownFormat;
  };
  return schemaBy(pick, Object.values(schemas)) as z.ZodType<z.output<Schemas[keyof Schemas]>>;
}
