import fc from "fast-check";

const text = fc.string({ unit: "binary", minLength: 1, maxLength: 12 });
const whole = fc.oneof(fc.nat(10), fc.nat(1_000_000), fc.maxSafeNat());
const FEW = { maxLength: 2 };

function build(schema) {
  const { def } = schema;
  switch (def.type) {
    case "object":
      return fc.record(Object.fromEntries(Object.entries(def.shape).map(([key, item]) => [key, arbitraryOf(item)])), {
        noNullPrototype: true,
      });
    case "union":
      return fc.oneof(...def.options.map(arbitraryOf));
    case "optional":
      return fc.option(arbitraryOf(def.innerType), { nil: undefined });
    case "array":
      return fc.array(arbitraryOf(def.element), FEW);
    case "record": {
      const [keys, values] = [def.keyType, arbitraryOf(def.valueType)];
      if (!keys.options) return fc.dictionary(text, values, { maxKeys: 2, noNullPrototype: true });
      return fc.record(Object.fromEntries(keys.options.map((key) => [key, values])), { noNullPrototype: true });
    }
    case "literal":
      return fc.constantFrom(...def.values);
    case "enum":
      return fc.constantFrom(...schema.options);
    case "boolean":
      return fc.boolean();
    case "number":
      return fc.oneof(whole, fc.double({ min: 0, noNaN: true, noDefaultInfinity: true }));
    case "string":
      return fc.oneof(text, fc.stringMatching(/^[a-z0-9]{1,10}$/));
    case "custom":
      return fc.uint8Array();
    default:
      throw new Error(`no generator for a schema of type ${def.type}`);
  }
}

/** Valid values of one of the protocol's schemas, so that a new message is covered as soon as it is defined. */
export function arbitraryOf(schema) {
  const values = build(schema);
  return ["object", "union"].includes(schema.def.type)
    ? values
    : values.filter((value) => schema.safeParse(value).success);
}
