import { InputError } from "../../protocol/errors.ts";
import { field } from "../../protocol/spec/fields.ts";
import { quoted } from "../../protocol/units.ts";

/** Unlike a fraction, it may pass 100%. */
export const percentField = field((text) => {
  const [, percent] = /^(\d{1,4}(?:\.\d+)?)\s*%$/.exec(text.trim()) ?? [];
  if (percent === undefined) throw new InputError(`${quoted(text)} is not a percentage like 60%`);
  return Number(percent) / 100;
});
