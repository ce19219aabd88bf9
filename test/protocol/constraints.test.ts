import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../../protocol/errors.ts";
import {
  findContradiction,
  firstUnmet,
  formatConstraint,
  holds,
  parseConstraint,
} from "../../protocol/spec/constraints.ts";

const SEEDED = { seed: 1, numRuns: 500 };
const AWKWARD = [..."ab1.*,=!<>()[]\"'\\ \n\té", " in ", "not"];
const awkwardText = fc.string({ unit: fc.constantFrom(...AWKWARD), maxLength: 8 });

test.each([
  ["disk = ssd", { disk: "ssd" }, true],
  ["disk==ssd", { disk: "SSD" }, false],
  ["os = Debian 12", { os: "Debian 12" }, true],
  ['flags = "a=b"', { flags: "a=b" }, true],
  ["model in (T4, V100)", { model: "V100" }, true],
  ["model NOT IN [T4, 'A, B']", { model: "A, B" }, false],
  ["kernel >= 6", { kernel: "6.1.0-13-amd64" }, true],
  ["kernel > 6.9", { kernel: "6.10" }, true],
  ["kernel < 6", { kernel: "unknown" }, false],
  ["floor > -2", { floor: "-1" }, true],
  ["floor > -2", { floor: "1.2.3" }, true],
  ["ghz >= 2.5", { ghz: "2.45" }, true],
  ["number(ghz) >= 2.5", { ghz: "2.45" }, false],
  ["number( 'clock rate' )<.5", { "clock rate": "4e-1" }, true],
  ["number(ghz) = 2.5", { ghz: "2.50" }, true],
  ["number(ghz) not in (2, 3)", { ghz: "3.0" }, false],
  ["number(ghz) > 1", { ghz: "2.4.5" }, false],
  ["number(ghz) < 1", { ghz: "" }, false],
  ["number(ghz) != 1", {}, true],
  ["number in (1)", { number: "1.0" }, false],
  ['"number(ghz)" = 1', { "number(ghz)": "1" }, true],
  ["disk != ssd", {}, true],
  ["kernel < 6", {}, false],
  ["constructor != x", {}, true],
  ["toString >= 0", {}, false],
])("%s on %j is %s", (text, labels, isMet) => {
  expect(firstUnmet([parseConstraint(text)], labels) === undefined).toBe(isMet);
});

test.each([
  ["ssd", "is not a constraint like"],
  ["disk =", "is not a constraint like"],
  ["kernel => 6", "is not a constraint like"],
  ["model in ()", "is not a constraint like"],
  ["model in (T4,, V100)", "is not a constraint like"],
  ["kernel >= six", "needs a number or a version"],
  ["number(ghz) >= 2,5", 'needs a number like 2.5, not "2,5"'],
  ["model in (T4", "put the constraint in quotes"],
  ["disk = ssd, kernel >= 6", "holds two conditions"],
  ["disk = ssd and model in (T4)", "holds two conditions"],
])("%j is refused", (text, cause) => {
  expect(() => parseConstraint(text)).toThrow(cause);
});

test("a constraint survives being printed, whatever its label and values hold", () => {
  const values = (maxLength) => fc.array(awkwardText, { minLength: 1, maxLength });
  const constraint = fc.oneof(
    fc.record({ label: awkwardText, operator: fc.constantFrom("=", "!="), values: values(1) }),
    fc.record({ label: awkwardText, operator: fc.constantFrom("in", "not in"), values: values(4) }),
    fc.record({
      label: awkwardText,
      operator: fc.constantFrom("=", "!=", "<", ">=", "in"),
      values: fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => [String(value)]),
      isDecimal: fc.constant(true),
    }),
  );
  fc.assert(
    fc.property(constraint, (original) => {
      expect(parseConstraint(formatConstraint(original))).toEqual(original);
    }),
    SEEDED,
  );
});

test("any text is a constraint or an InputError", () => {
  const examples: [string][] = [[`a = "${"b".repeat(3_000_000)}`], [`a in (${" ".repeat(16_000)}")`]];
  fc.assert(
    fc.property(awkwardText, (text) => {
      try {
        return parseConstraint(text).values.length > 0;
      } catch (error) {
        return error instanceof InputError;
      }
    }),
    { ...SEEDED, examples },
  );
});

test("constraints are called contradictory exactly when no value meets them all", () => {
  const bounds = ["-2", "-1", "0", "1", "2", "2.1"];
  const between = ["-3", "-1.5", "-0.5", "0.5", "1.5", "2.0.5", "3", "other", undefined];
  // "1.0" is in the range from 1 to 1, and yet is not the text "1".
  const respelt = bounds.map((bound) => `${bound}.0`);
  const constraint = fc
    .tuple(fc.constantFrom("=", "!=", "<", "<=", ">", ">="), fc.constantFrom(...bounds))
    .map(([operator, bound]) => parseConstraint(`x ${operator} ${bound}`));
  fc.assert(
    fc.property(fc.array(constraint, { maxLength: 4 }), (constraints) => {
      const canBeMet = [...bounds, ...between, ...respelt].some((value) =>
        constraints.every((one) => holds(one, value)),
      );
      expect(findContradiction(constraints) === undefined).toBe(canBeMet);
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});

test("decimal constraints are called contradictory exactly when no number meets them all", () => {
  const bounds = ["-1", "2.45", "2.5", "2.50", "2.5000001", "1e1"];
  const between = ["-2", "0", "2.47", "2.50000005", "3", "11", undefined];
  const constraint = fc
    .tuple(fc.constantFrom("=", "!=", "<", "<=", ">", ">="), fc.constantFrom(...bounds))
    .map(([operator, bound]) => parseConstraint(`number(x) ${operator} ${bound}`));
  fc.assert(
    fc.property(fc.array(constraint, { maxLength: 4 }), (constraints) => {
      const canBeMet = [...bounds, ...between].some((value) => constraints.every((one) => holds(one, value)));
      expect(findContradiction(constraints) === undefined).toBe(canBeMet);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  expect(findContradiction(["x = 2.45", "number(x) > 2.5"].map(parseConstraint))).toBeDefined();
  expect(findContradiction(["x > 2.5", "number(x) < 2.5"].map(parseConstraint))).toBeUndefined();
});
