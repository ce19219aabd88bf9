import fc from "fast-check";
import { expect, test } from "vitest";
import { TimeOrder } from "../../../harness/workload/time-order.ts";
import { InputError } from "../../../protocol/errors.ts";
import { limits } from "../../../protocol/limits.ts";
import { jobSpecSchema } from "../../../protocol/spec/job.ts";
import { collect, SAVINGS } from "../../client/files/support.ts";
import { GOOGLE_TASKS, OPENB_PODS, SACCT, SERIES, SWF, TR } from "./samples.ts";
import { durationsOf, workloadFolder } from "./support.ts";

const { read, open, refusal } = workloadFolder();
const SAMPLES = Object.entries({
  tr: TR,
  swf: SWF,
  sacct: SACCT,
  "google-2011": GOOGLE_TASKS,
  openb: OPENB_PODS,
  "usage-series": SERIES,
});

test.each(SAMPLES)("%s gives the same jobs however the file was saved", async (format, text) => {
  const { arrivals } = await read(format, text);
  const retyped = [`\n${text.replaceAll("\n", "\n \n")}`, text.trimEnd()];
  if (format === "sacct" || format === "openb") {
    retyped.push(text.replace(/.*/, (header) => header.toUpperCase()));
    retyped.push(text.replace(/.*/, (header) => header.toLowerCase()));
  }
  if (format === "openb" || format === "google-2011") {
    retyped.push(text.replaceAll(",", ";"), text.replaceAll(",", "\t"), text.replace(/[^,\n]+/g, '"$&"'));
  }
  for (const content of [...retyped, ...Object.values(SAVINGS).map((save) => save(text))]) {
    expect((await read(format, content)).arrivals).toEqual(arrivals);
  }
});

test.each(SAMPLES)(
  "a damaged %s file gives valid jobs in time order, or an error with its place",
  async (format, text) => {
    const junk = fc.constantFrom("", "-", "-1", "1e999", "9".repeat(15), "NaN", ".", ",", "|", '"', " ", "\n", "é");
    await fc.assert(
      fc.asyncProperty(fc.nat(text.length), fc.nat(12), junk, async (at, length, inserted) => {
        const options = format === "swf" || format === "sacct" ? { requestMemory: true } : {};
        const damaged = text.slice(0, at) + inserted + text.slice(at + length);
        const result = await read(format, damaged, options).catch((error) => error);
        if (result instanceof InputError) return void expect(result.message).toMatch(/log:(\d+:| has no)/);
        if (result instanceof Error) throw result;
        const times = result.arrivals.map(({ atMs }) => atMs);
        expect(times).toEqual(times.filter(Number.isFinite).sort((left, right) => left - right));
        for (const spec of result.specs) jobSpecSchema.parse(spec);
        expect(result.workload.taskCount).toBe(result.specs.reduce((sum, { count }) => sum + count, 0));
      }),
      { seed: 1, numRuns: 100 },
    );
  },
);

test("every line of a shuffled log arrives once, in time order, with ties in the order of the file", async () => {
  const job = fc.tuple(fc.nat(2000), fc.array(fc.nat(500), { minLength: 1, maxLength: 3 }));
  await fc.assert(
    fc.asyncProperty(fc.array(job, { minLength: 1, maxLength: 1200, size: "max" }), async (drawn) => {
      const lines = drawn.map(([lag, durations], index) => [String(index + 1), 10 * index + lag, durations] as const);
      const { jobs } = await read(
        "tr",
        lines.map(([, at, all]) => `${at} ${all.length} 1 ${all.join(" ")}\n`).join(""),
      );
      const sorted = lines.toSorted((left, right) => left[1] - right[1]);
      expect(jobs).toEqual(sorted.map(([name, at, durations]) => [name, at - sorted[0][1], durations]));
    }),
    { seed: 1, numRuns: 12 },
  );
});

test("a log that is nearly in order is played without being held", async () => {
  const times = Array.from({ length: 20_000 }, (_, index) => index + (index % 7) * 20);
  const order = new TimeOrder();
  for (const atMs of times) order.note(atMs);
  let held = 0;
  let mostHeld = 0;
  function* log() {
    for (const atMs of times) {
      mostHeld = Math.max(mostHeld, ++held);
      yield { atMs };
    }
  }
  for await (const _ of order.sorted(log())) held--;
  expect(held).toBe(0);
  expect(mostHeld).toBeLessThan(600);
});

test("a job too large for the ledger arrives in pieces that keep its name and task numbers", async () => {
  const seconds = Array.from({ length: 35_000 }, (_, index) => index + 0.123456);
  const { arrivals, specs, workload } = await read("tr", `0 ${seconds.length} 1 ${seconds.join(" ")}`);
  expect(workload).toMatchObject({ jobCount: arrivals.length, taskCount: 35_000 });
  expect(new Set(specs.map(({ name }) => name))).toEqual(new Set(["1"]));
  expect(arrivals.flatMap(({ taskNumbers }) => taskNumbers)).toEqual([...seconds.keys()]);
  expect(specs.flatMap(durationsOf)).toEqual(seconds.map((value) => 1000 * value));
  for (const spec of specs) expect(JSON.stringify(spec).length).toBeLessThan(limits.jobBytes);
});

test("jobs are dealt to the queues in turn and take the workload's options, at every reading", async () => {
  const options = { queues: ["web", "lab"], priority: "production", constraints: "disk = ssd", migration: "never" };
  const { specs, arrivals, workload } = await read("tr", TR, { ...options, retries: 2, copyStragglersAfter: "1m" });
  expect(specs[0]).toMatchObject({ retries: 2, copyStragglersAfterMs: 60_000 });
  expect(specs.map(({ task }) => task.queue)).toEqual(["web", "lab", "web"]);
  expect(specs[2].task).toMatchObject({ priority: "production", migration: "never", constraints: [{ label: "disk" }] });
  expect(await collect(workload.arrivals())).toEqual(arrivals);
});

test.each([
  [{ format: "slurm", file: "x" }, 'format: "slurm" is not one of tr, swf, sacct, google-2011'],
  [{ file: "x" }, "format: is required"],
  ["jobs.tr", "must be a map"],
  [{ format: "tr" }, "file: is required"],
  [{ format: "tr", file: "x", queue: "web" }, 'queue: unknown key; did you mean "queues"?'],
  [{ format: "TR", file: "missing" }, "missing: no such file"],
  [{ format: "tr", file: "/dev/null" }, "/dev/null: is read twice, so it must be a file"],
])("%j is refused", async (source, message) => {
  expect(await refusal(open(source))).toContain(message);
});

test("a generator that makes no job is refused, unless the scenario ends before it begins", async () => {
  const source = { format: "generate", every: "1s", duration: "1s" };
  expect(await refusal(open({ format: "generate", tasksPerNode: 0.01, duration: "1s", for: "1m" }))).toContain(
    "has no job to play",
  );
  const { workload } = await open({ ...source, from: "1m" }, { untilMs: 1000 });
  expect(workload.notes).toEqual([expect.stringContaining("is not played")]);
});
