import { describe, expect, test } from "vitest";
import { z } from "zod";
import { checkValue, keyOf, schemaBy } from "../../../client/files/check.ts";
import { readDocument } from "../../../client/files/document.ts";
import {
  bytesField,
  durationField,
  integerField,
  labelsField,
  listField,
  millisField,
} from "../../../protocol/spec/fields.ts";
import { jobFileSchema } from "../../../protocol/spec/job-file.ts";
import { scratchFolder } from "./support.ts";

const { write, refusal } = scratchFolder();
const read = async (text, schema: z.ZodType = z.unknown(), overrides: string[] = []) =>
  (await readDocument(write("f.yaml", text), schema, overrides)).value;

describe("values", () => {
  test("scalars stay as they were written", async () => {
    expect(await read("a: [1.10, 007, no, 1e3, null, 0x1F]")).toEqual({
      a: ["1.10", "007", "no", "1e3", "null", "0x1F"],
    });
  });

  test("an empty or null value is absent, unless it is quoted", async () => {
    expect(await read('a:\nb: null\nc: ~\nd: ""\ne: "null"')).toStrictEqual({ d: "", e: "null" });
  });

  test("JSON may be indented with tabs", async () => {
    expect(await read('{\n\t"a":\t[1.50,\n\t\ttrue],\n\t"b":null,"c":"\\ud83d\\udc18\\/"\n}')).toStrictEqual({
      a: ["1.50", "true"],
      c: "🐘/",
    });
  });

  test("own keys win over merged ones, and earlier merges over later", async () => {
    const value = await read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}\nd: *a");
    expect(value).toMatchObject({ c: { x: "3", y: "1", z: "2" }, d: { x: "1", y: "1" } });
  });

  test("document markers around one document are fine", async () => {
    expect(await read("---\na: 1\n---\n# nothing more\n")).toEqual({ a: "1" });
  });
});

describe("refusals", () => {
  test.each([
    ["command: x\nretrys: 2", 'f.yaml:2:1: retrys: unknown key; did you mean "retries"?'],
    ["Command: x", 'f.yaml:1:1: Command: unknown key; did you mean "command"?'],
    ["command: x\non_disconnect: stop", 'f.yaml:2:1: on_disconnect: unknown key; did you mean "onDisconnect"?'],
    ["vm: {image: /a, colour: red}", "f.yaml:1:17: vm.colour: unknown key; the keys here are image, format, readOnly"],
    ["vm: {format: raw}", "f.yaml:1:5: vm.image: is required"],
    ["command: x\nresources:\n  memory: 5 parsecs", 'f.yaml:3:11: resources.memory: "5 parsecs" is not a size like'],
    ["command: x\nresources: 2", 'f.yaml:2:12: resources: must be a map of keys and values, not "2"'],
    ["command: x\nresources: {cpu:2}", 'f.yaml:2:13: resources["cpu:2"]: has no value; write "key: value"'],
    ["command: x\nconstraints:\n - a = b\n - a", 'f.yaml:4:4: constraints[1]: "a" is not a constraint'],
    ["command: [a, {b: c}]", "f.yaml:1:14: command[1]: must be a single value, not a list or a map"],
    ["- command: x", "f.yaml:1:1: must be a map of keys and values, not a list"],
    ["count: 1\ncommand: x\ncount: 2", "f.yaml:3:1: count: is written twice; the first is at f.yaml:1:1"],
    ["env:\n\tA: b", "f.yaml:2:1: is indented with a tab; YAML takes spaces only"],
    ["command: a\n---\ncommand: b", "f.yaml:2:1: a second document starts here; a file holds one"],
    ["command: echo a: b", 'f.yaml:1:10: a second ": " in one entry'],
    ["command: ! grep x", 'f.yaml:1:12: command: YAML reads a leading "!" as a tag'],
    ["command: [ls, *.png]", "f.yaml:1:15: command[1]: *.png names no anchor"],
    ["env: &a {A: *a}", "f.yaml:1:13: env.A: *a names no anchor"],
    ["env: {__proto__: x}", "f.yaml:1:7: env.__proto__: cannot be used as a key"],
    ["# only a comment\n", "f.yaml: is empty"],
  ])("%j", async (text, message) => {
    expect(await refusal(read(text, jobFileSchema))).toContain(message);
  });

  const chain = (length, link) =>
    Array.from({ length }, (_, n) => `k${n + 1}: &k${n + 1} ${link(`*k${n}`)}`).join("\n");
  test.each([
    ["brackets", "[".repeat(500_000), "nested more than 64"],
    ["dashes", "- ".repeat(200_000), "nested more than 64"],
    ["aliases inside aliases", `k0: &k0 x\n${chain(100, (alias) => `[${alias}]`)}`, "nested more than 64"],
    ["an alias bomb", `k0: &k0 x\n${chain(30, (alias) => `[${Array(9).fill(alias)}]`)}`, "expands to more than"],
    ["a long text repeated", `a: &a ${"x".repeat(100_000)}\nb: [${Array(500).fill("*a")}]`, "expands to more than"],
  ])("unbounded growth by %s", async (_, text, message) => {
    expect(await refusal(read(text))).toContain(message);
  });

  test("a later check can point at a field", async () => {
    const { errorAt } = await readDocument(write("f.yaml", "steps:\n  - kill: x\n"), z.unknown(), ["until=1"]);
    expect(errorAt(["steps", 0, "kill"], "no such agent").message).toMatch(
      /f.yaml:2:11: steps\[0].kill: no such agent$/,
    );
    expect(errorAt(["until"], "too soon").message).toBe("--set until=1: until: too soon");
  });

  test.each([
    ["a union", z.union],
    ["a schema picked by value", ([counted, listed]) => schemaBy((value) => (keyOf(value, "file") ? listed : counted))],
  ])("in %s, the error is that of the alternative that was meant", async (_, either) => {
    const group = either([z.strictObject({ count: integerField(1) }), z.strictObject({ file: z.string() })]);
    const schema = z.strictObject({ nodes: z.array(group) });
    expect(await refusal(read("nodes: [{count: x}]", schema))).toContain('f.yaml:1:17: nodes[0].count: "x" is not');
    expect(await refusal(read("nodes: [{file: x, fiel: y}]", schema))).toContain(
      'fiel: unknown key; did you mean "file"',
    );
  });

  test("a value from flags gets the same causes", () => {
    expect(() => checkValue({ command: "x", count: 0 }, jobFileSchema, (path) => `--${String(path[0])}`)).toThrow(
      '--count: "0" is not a whole number from 1 to 1000000',
    );
    expect(() => checkValue({ comand: "x" }, jobFileSchema)).toThrow('comand: unknown key; did you mean "command"?');
  });
});

describe("--set", () => {
  const group = z.strictObject({
    count: integerField(1),
    cpu: millisField,
    memory: bytesField,
    labels: labelsField.optional(),
  });
  const cell = z.strictObject({ name: z.string(), nodes: listField(group) });
  const schema = z.strictObject({ until: durationField.optional(), cells: z.array(cell) });
  const FILE =
    "until: 1h30m\ncells:\n- {name: east, nodes: &n [{count: 7, cpu: 7, memory: 10Gi}]}\n- {name: west, nodes: *n}";
  const set = (...overrides) => read(FILE, schema, overrides) as Promise<z.output<typeof schema>>;

  test.each([
    ["cells.0.nodes.0.count=3", [3, 7]],
    ["cells[1].nodes[0].count=3", [7, 3]],
    ["cells.west.nodes.0.count=3", [7, 3]],
    ["cells.*.nodes.*.count=+100%", [14, 14]],
    ["cells.0.nodes.0.count=-20%", [6, 7]],
    ["cells.2={name: south, nodes: {count: 1, cpu: 1, memory: 1Gi}}", [7, 7, 1]],
  ])("%s", async (override, counts) => {
    expect((await set(override)).cells.map(({ nodes }) => nodes[0].count)).toEqual(counts);
  });

  test("a relative change keeps units, and fractions where they are allowed", async () => {
    const { until, cells } = await set("until=-50%", "cells.0.nodes.0.cpu=-20%", "cells.0.nodes.0.memory=-20%");
    expect([until, cells[0].nodes[0].cpu, cells[0].nodes[0].memory]).toEqual([45 * 60_000, 5600, 8 * 2 ** 30]);
  });

  test("it adds and removes keys, in order", async () => {
    const value = await set("until=1s", "until=", 'cells.0.nodes.0.labels["a.b"]=1.10=x');
    expect([value.until, value.cells[0].nodes[0].labels]).toEqual([undefined, { "a.b": "1.10=x" }]);
  });

  test("an empty value removes an item of a list", async () => {
    const [, second] = (await set()).cells;
    expect((await set("cells.0=")).cells).toEqual([second]);
  });

  test.each([
    ["until", "write PATH=VALUE"],
    ["untill=1s", 'untill: unknown key; did you mean "until"?'],
    ["until=soon", 'until: "soon" is not a duration'],
    ["until.x=1", '"1h30m" is a single value'],
    ["until=[1", "Flow sequence"],
    ["cells.5.name=x", 'the list has no item "5"; it has 2, numbered from 0'],
    ["cells.wst.name=x", 'the list has no item "wst"; did you mean "west"?'],
    ["cells.0.name=-20%", "the file has no amount there to change by -20%"],
    ["cells.0.nodes.0.count=-99%", 'cells[0].nodes[0].count: "0" is not a whole number of at least 1'],
  ])("%s is refused by its flag", async (override, cause) => {
    expect(await refusal(set(override))).toContain(`--set ${override}: ${cause}`);
  });
});
