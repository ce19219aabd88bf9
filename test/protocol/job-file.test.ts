import fc from "fast-check";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { checkValue } from "../../client/files/check.ts";
import { readDocument } from "../../client/files/document.ts";
import { InputError } from "../../protocol/errors.ts";
import { formatConstraint } from "../../protocol/spec/constraints.ts";
import { jobSpecSchema } from "../../protocol/spec/job.ts";
import { jobFieldsSchema, jobFileSchema } from "../../protocol/spec/job-file.ts";
import { SAVINGS, scratchFolder } from "../client/files/support.ts";

const { write, refusal } = scratchFolder();
const specOf = (job) => checkValue(job, jobFileSchema).spec;
const vm = { image: "/images/guest.qcow2" };

test("a bare command gets the defaults, and a string runs through sh", () => {
  expect(specOf({ command: "echo $HOME" })).toEqual({
    count: 1,
    retries: 0,
    task: {
      type: "batch",
      resources: { cpuMillis: 1000, memoryBytes: 0 },
      constraints: [],
      queue: "default",
      priority: "batch",
      graceMs: 10_000,
      preemptible: true,
      onDisconnect: "replace",
      migration: "never",
      work: { kind: "command", argv: ["sh", "-c", "echo $HOME"], env: {} },
    },
  });
});

test.each([
  [{ vm }, "live"],
  [{ duration: "1s" }, "live"],
  [{ command: "x", type: "service" }, "restart"],
  [{ command: "x", type: "service", onDisconnect: "wait" }, "never"],
])("%j moves by %s", (job, migration) => {
  expect(specOf(job).task.migration).toBe(migration);
});

test("a VM asks for a node with QEMU, once", () => {
  const constraintsOf = (constraints) => specOf({ vm, constraints }).task.constraints.map(formatConstraint);
  expect(constraintsOf(["disk = ssd"])).toEqual(["disk = ssd", "qemu = true"]);
  expect(constraintsOf(["qemu=true"])).toEqual(["qemu = true"]);
  expect(() => constraintsOf(["qemu = false"])).toThrow("no node can meet qemu = false and qemu = true");
  expect(() => constraintsOf(Array(64).fill("a = b"))).toThrow("has over 64 constraints");
});

test.each([
  ["command: x\nretrys: 2", 'job.yaml:2:1: retrys: unknown key; did you mean "retries"?'],
  ["command: x\nresources:\n  memory: 2 cores", 'job.yaml:3:11: resources.memory: "2 cores" is not a size'],
  ["command: x\nresources: { cpus: 2 }", 'resources.cpus: unknown resource; did you mean "cpu"?'],
  ["command: x\nresources: { cpu: 0 }", "resources.cpu: must be more than 0"],
  ["command: x\ncount: 0", 'job.yaml:2:8: count: "0" is not a whole number from 1 to 1000000'],
  ["command: x\nconstraints: [k > 6, k < 5]", "job.yaml:2:14: constraints: no node can meet k > 6 and k < 5"],
  ["command: x\nduration: 1s", "job.yaml:2:11: duration: cannot go with command"],
  ["command: x\nmigration: live", "job.yaml:2:12: migration: a command cannot move live"],
  ["command: x\nenv: { A=B: c }", "a variable's name must not be empty, or contain ="],
  ["command: x\nresources: { gpu: 1.5 }", "job.yaml:2:19: resources.gpu: must be part of one device"],
  ["command: x\npreemptible: no\nopportunistic: yes", "opportunistic: cannot go with preemptible: false"],
  ["command: []", "command: must not be empty"],
  ['command: x\nname: "a\\0"', "job.yaml:2:7: name: must not contain a NUL character"],
  ["name:\u00a0x\ncommand: x", "job.yaml:1:1: has a no-break space"],
  ["```yaml\ncommand: x\n```", "job.yaml:1:1: is a Markdown fence"],
  ['// nightly\n{\n  "command": "x"\n}', "job.yaml:1:1: a comment starts with #"],
  ["name: x", "a job needs one of command, vm or duration"],
])("%j is refused at its place", async (text, message) => {
  expect(await refusal(readDocument(write("job.yaml", text), jobFileSchema))).toContain(message);
});

test("a job reads the same from an object, YAML and JSON, however the file was saved", async () => {
  const word = fc.oneof(
    fc.string({ unit: fc.constantFrom(..."ab é日\"'\n:#*&!{[,-\\$"), minLength: 1 }),
    fc.constantFrom("1.10", "007", "no", "null", "~", "1e3", "0x1F"),
  );
  const job = fc.record(
    {
      command: fc.array(word, { maxLength: 3 }).map((words) => ["echo", ...words]),
      name: word,
      env: fc.dictionary(fc.constantFrom("A", "b_2"), word),
      count: fc.integer({ min: 1, max: 1_000_000 }),
      resources: fc.record({ cpu: fc.constantFrom(0.5, "250m", 2), memory: fc.constantFrom("64Mi", "2 GB") }),
      preemptible: fc.boolean(),
      timeout: fc.constantFrom(90, "1h30m"),
    },
    { requiredKeys: ["command"] },
  );
  const print = fc.constantFrom(stringify, (value) => JSON.stringify(value, null, "\t"));
  await fc.assert(
    fc.asyncProperty(job, print, fc.constantFrom(...Object.values(SAVINGS)), async (written, printed, save) => {
      const { value } = await readDocument(write("job.yaml", save(printed(written))), jobFileSchema);
      expect(value.spec).toEqual(specOf(written));
    }),
    { seed: 1, numRuns: 150 },
  );
});

test("any value under any key gives an InputError or a job that the cluster accepts", () => {
  const key = fc.constantFrom(...Object.keys(jobFieldsSchema.shape));
  const plausible = fc.constantFrom("1", "1e400", "forever", "", "/x", "a = b", { cpu: "1e15" }, { image: "/x" });
  const kind = fc.constantFrom({ command: "x" }, { duration: 1 }, { vm });
  fc.assert(
    fc.property(kind, key, fc.oneof(plausible, fc.jsonValue({ maxDepth: 2 })), (job, name, value) => {
      try {
        return jobSpecSchema.safeParse(specOf({ ...job, [name]: value })).success;
      } catch (error) {
        return error instanceof InputError;
      }
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test("a variable takes any name that a process can have, and then needs agents that pass it on", () => {
  const env = { "app.mode": "test", "a-b": "1", "2 é": "" };
  expect(specOf({ command: ["env"], env }).task).toMatchObject({ work: { env }, requires: ["any-env-name"] });
  expect(() => specOf({ command: "x", env: JSON.parse('{"__proto__": "a"}') })).toThrow("cannot be used as a name");
});

test("a decimal preference needs agents that know the form", () => {
  expect(specOf({ command: "x", prefer: "number(ghz) > 2.5" }).task.requires).toEqual(["decimal-constraints"]);
});

test("an argument or variable is refused from the size at which Linux refuses it", () => {
  const text = (bytes) => "é".repeat(bytes >> 1) + "x".repeat(bytes & 1);
  const jobs = (bytes) => [
    ["command[1]", { command: ["echo", text(bytes)] }],
    ["env.BIG", { command: "x", env: { BIG: text(bytes - "BIG=".length) } }],
    ["phases[0].command[0]", { phases: [{ resource: "cpu", command: text(bytes) }] }],
    ["health.command[0]", { command: "x", type: "service", health: { command: [text(bytes)] } }],
  ];
  for (const [, job] of jobs(131_071)) expect(specOf(job).count).toBe(1);
  for (const [place, job] of jobs(131_072)) expect(() => specOf(job)).toThrow(`${place}: takes 131072 bytes`);
});

test.each([
  [{ constraints: "ghz >= 2.5" }, /^constraints.0: ghz >= 2.5 compares versions.*"number\(ghz\) >= 2.5"/],
  [{ prefer: ["a = b", "ram > 16Gi"] }, /^prefer.1: .* reads 16Gi as 16/],
  [{ constraints: "model != T4, V100" }, /write model not in \(T4, V100\)$/],
  [{ env: { HAGGLE_NODE: "x" } }, /^env.HAGGLE_NODE: is ignored/],
  [{ command: "java -jar x", env: { "app.mode": "x" } }, /^env.app.mode: may not reach the program/],
  [{ command: undefined, vm, workdir: "/data" }, /^workdir: is ignored/],
  [{ autoSize: { max: { gpu: 2 } } }, /^autoSize.max.gpu: is ignored/],
  [{ type: "service", retries: 2 }, /^retries: is ignored/],
  [{ constraints: ["kernel >= 5.15", "ghz >= 2", "abi > 2.5.0", "number(ghz) < 3.5"], env: { "a.b": "c" } }, /^$/],
])("%j is warned of as %s", (job, warning) => {
  const { warnings } = checkValue({ command: ["x"], ...job }, jobFileSchema);
  expect(warnings.map(({ path, message }) => `${path.join(".")}: ${message}`).join("\n")).toMatch(warning);
});
