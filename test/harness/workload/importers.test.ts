import { gzipSync } from "node:zlib";
import { pack } from "tar-stream";
import { describe, expect, test } from "vitest";
import { formatConstraint } from "../../../protocol/spec/constraints.ts";
import { collect } from "../../client/files/support.ts";
import { GOOGLE_TASKS, OPENB_PODS, SACCT, SERIES, SWF, TR } from "./samples.ts";
import { MIB, workloadFolder } from "./support.ts";

const { read, open, write, refusal } = workloadFolder();
const memoryMib = ({ specs }) => specs.map(({ task }) => task.resources.memoryBytes / MIB);

test("tr: a line is a job of one-core tasks, with its mean as the estimate", async () => {
  const { jobs, specs, skipped, workload } = await read("tr", TR);
  expect(jobs).toEqual([
    ["1", 0, [10, 20]],
    ["2", 0, [0.00005]],
    ["4", 2.5, [7, 7, 7]],
  ]);
  expect(specs[0]).toMatchObject({ estimateMs: 15_000, task: { resources: { cpuMillis: 1000, memoryBytes: 0 } } });
  expect(skipped).toEqual(["1: the job has no tasks (log:3)"]);
  expect(workload).toMatchObject({ jobCount: 3, taskCount: 6, lastArrivalMs: 2500 });
});

describe("swf", () => {
  test("a record that ran is a task per processor, and the rest are explained", async () => {
    const { jobs, specs, skipped } = await read("swf", SWF);
    expect(jobs).toEqual([
      ["1", 0, [60, 60]],
      ["7", 5, [40, 40]],
      ["4", 10, [0]],
      ["5", 20, [30, 30, 30]],
    ]);
    expect(specs.map(({ estimateMs }) => estimateMs)).toEqual([undefined, 900_000, undefined, 600_000]);
    expect(skipped).toEqual([
      "1: the job was cancelled before it started (log:5)",
      "1: the run time is unknown or negative (log:7)",
      "1: the line is one part of a job that has a line of its own (log:8)",
      "1: the number of processors is unknown or 0 (log:9)",
    ]);
  });

  test("memory is requested on demand, in the units of either dialect", async () => {
    expect(memoryMib(await read("swf", SWF))).toEqual([0, 0, 0, 0]);
    expect(memoryMib(await read("swf", SWF, { requestMemory: true }))).toEqual([0.5, 2, 0, 2]);
  });
});

describe("sacct", () => {
  test("jobs that ran are kept whatever their ending, and steps are not counted twice", async () => {
    const result = await read("sacct", SACCT, { requestMemory: true });
    expect(result.jobs).toEqual([
      ["11", 0, Array(4).fill(86_401)],
      ["12_3", 10, [123, 123]],
      ["13", 70, [0]],
    ]);
    expect(memoryMib(result)).toEqual([4096, 500, 3000]);
    expect(result.specs.map(({ estimateMs }) => estimateMs)).toEqual([86_400_000, undefined, undefined]);
    expect(result.skipped).toEqual([
      "1: the record is a step, whose time is part of its job's (log:3)",
      "2: the job never started (log:5)",
    ]);
  });

  test("with no header the 26 columns of XDMoD are read, and the resource list has the right memory", async () => {
    const record = (id, elapsed, nodes) =>
      `${id}|${id}|c|p|q|a|g|1|u|2|${"2020-01-01T00:00:00|".repeat(4)}${elapsed}|0:0|FAILED|1|2|2|1Mn|cpu=2|` +
      `cpu=2,mem=1.50G,node=1|01:00:00|${nodes}|start\n`;
    const log = record(1, "00:00:09", "n[01-02],m1") + record(2, "00:00:00", "None assigned");
    const result = await read("sacct", log, { requestMemory: true });
    expect(result.jobs).toEqual([["1", 0, [9, 9]]]);
    expect(memoryMib(result)).toEqual([768]);
    expect(result.skipped).toEqual(["1: the job never started (log:2)"]);
  });

  test.each([
    "JobIDRaw|Submit|ElapsedRaw|AllocCPUS\n7|1700000000|90|2K\n",
    "JobID|Start|End|AllocTRES|\n7|2024-01-01T00:00:00|2024-01-01T00:01:30|billing=9,cpu=2048|\n",
    'NCPUS,JobName,Elapsed,Submit,JobID\n2048,"a, ""b""",00:01:30,2024-01-01 00:00:00,7\n',
    "JobID|Submit|Elapsed|NCPUS\nJobID|Submit|Elapsed|NCPUS\n7|2024-01-01T00:00:00|01:30|2048\n",
  ])("other choices of columns give the same job: %j", async (log) => {
    expect((await read("sacct", log)).jobs).toEqual([["7", 0, Array(2048).fill(90)]]);
  });
});

describe("google-2011", () => {
  test("each run is a task, and a second run gets a number of its own", async () => {
    const { jobs, arrivals, specs, skipped } = await read("google-2011", GOOGLE_TASKS);
    expect(jobs).toEqual([
      ["6000000001", 0, [2, 5]],
      ["42", 2, [5]],
      ["6000000001", 3, [1]],
    ]);
    expect(arrivals.map(({ taskNumbers }) => taskNumbers)).toEqual([[0, 3], [0], [4]]);
    expect(specs[0].task).toMatchObject({
      priority: "best-effort",
      resources: { cpuMillis: 1000, memoryBytes: 2 ** 30 },
    });
    expect(specs[1].task).toMatchObject({ priority: "production", resources: { cpuMillis: 1, memoryBytes: 0 } });
    expect(skipped).toEqual([
      "1: the task ended with no start in the log (log:1)",
      "1: the task's request is not recorded (log:15)",
      "1: the run had not ended when the log did (keepUnfinished: true keeps these) (log:14)",
      "1: the task was never scheduled (log:17)",
    ]);
  });

  test("unfinished runs can last to the log's end, on a machine of any size", async () => {
    const options = { keepUnfinished: true, largestMachine: { cpu: 64, memory: "1Gi" } };
    const { jobs, specs } = await read("google-2011", GOOGLE_TASKS, options);
    expect(jobs.at(-1)).toEqual(["43", 7, [1]]);
    expect(specs.at(-1).task).toMatchObject({
      priority: "batch",
      resources: { cpuMillis: 32_000, memoryBytes: 512 * MIB },
    });
  });

  test("a run may span the parts in a folder, which are read in the order of their numbers", async () => {
    const lines = GOOGLE_TASKS.split("\n");
    write("parts/part-9.csv.gz", gzipSync(lines.slice(0, 5).join("\n")));
    write("parts/part-10.csv", lines.slice(5).join("\n"));
    const { arrivals } = await open({ format: "google-2011", file: "parts" });
    expect(arrivals).toEqual((await read("google-2011", GOOGLE_TASKS)).arrivals);
  });
});

describe("openb", () => {
  test("a pod is a task with its GPU share and its models", async () => {
    const { jobs, specs } = await read("openb", OPENB_PODS);
    expect(jobs).toEqual([
      ["whole", 0, [100]],
      ["share", 5, [0]],
      ["waiting", 20, [30]],
    ]);
    expect(specs.map(({ task }) => task.resources)).toEqual([
      { cpuMillis: 8000, memoryBytes: 1024 * MIB, countableMillis: { gpu: 2000 } },
      { cpuMillis: 500, memoryBytes: 0, countableMillis: { gpu: 250 } },
      { cpuMillis: 1000, memoryBytes: 512 * MIB },
    ]);
    expect(specs.flatMap(({ task }) => task.constraints.map(formatConstraint))).toEqual(["model in (V100, T4)"]);
  });

  test("without times, or with fillEvery, pods arrive at a steady pace and stay", async () => {
    const fiveColumns = OPENB_PODS.replace(/^((?:[^,\n]*,){4}[^,\n]*),.*$/gm, "$1");
    const timeless = await read("openb", fiveColumns);
    expect(timeless.arrivals.map(({ atMs }) => atMs)).toEqual([0, 50, 100]);
    expect(timeless.specs[0].task).toMatchObject({ type: "service", work: { durationMs: undefined } });
    const paced = await read("openb", OPENB_PODS, { fillEvery: "2s" });
    expect(paced.arrivals.map(({ atMs }) => atMs)).toEqual([0, 2000, 4000]);
  });
});

describe("usage-series", () => {
  const files = { "vm-10": SERIES, "vm-9": "25\n", empty: "", ".DS_Store": "\0\0" };
  const source = { format: "usage-series", interval: "1m", resources: { cpu: 2, memory: "400Mi" } };
  for (const [name, content] of Object.entries(files)) write(`vms/${name}`, content);

  test("a file is a task that uses a percentage of its request, even over 100", async () => {
    const { jobs, specs, skipped } = await open({ ...source, file: "vms" });
    expect(jobs).toEqual([
      ["vm-9", 0, [60]],
      ["vm-10", 0, [180]],
    ]);
    const uses = specs.map(({ task }) =>
      task.work.use.samples.map((use) => `${use.cpuMillis} ${use.memoryBytes / MIB}`),
    );
    expect(uses).toEqual([["500 400"], ["200 200", "1750 861", "0 20"]]);
    expect(skipped).toEqual(["1: the file has no samples (vms/empty:1)"]);
  });

  test("a tar archive gives the same jobs as its folder, and one that is cut off is refused", async () => {
    const archive = pack();
    archive.entry({ name: "./vms", type: "directory" });
    for (const [name, content] of Object.entries(files))
      archive.entry({ name: `./vms/${name}`, size: content.length }, content);
    archive.finalize();
    const bytes = Buffer.concat(await collect(archive));
    const { arrivals } = await open({ ...source, file: write("vms.tar.gz", gzipSync(bytes)) });
    expect(arrivals).toEqual((await open({ ...source, file: "vms" })).arrivals);
    expect(await refusal(open({ ...source, file: write("cut.tar", bytes.subarray(0, 1030)) }))).toMatch(/^cut\.tar/);
  });

  test("files of one name are told apart by their folders", async () => {
    for (const day of ["mon", "tue"]) write(`days/${day}/vm`, SERIES);
    expect((await open({ ...source, file: "days" })).specs.map(({ name }) => name)).toEqual(["mon/vm", "tue/vm"]);
  });
});

test.each([
  ["tr", "1 1 5 5\n\n2 3 5 5 5\n", "log:3: the task count is 3, but the number of durations is 2"],
  ["tr", "1 2 5 5 0x10\n", 'log:1: duration 2: "0x10" is not a number of 0 or more'],
  ["tr", "1 1.5 5 5\n", 'log:1: task count: "1.5" is not a whole number from 0 to 1000000'],
  ["tr", "\n", "log: has no tr records"],
  ["swf", "; note\n1 2 3\n", "log:2: an SWF record has 18 fields, but this has 3"],
  ["swf", SWF.replace("1010", "10:10"), 'log:3: submit time: "10:10" is not a number'],
  ["sacct", "JobID|State|Elapsed|NCPUS\n", "log:1: the header has no Submit or Start column"],
  ["sacct", "JobID   Submit   Elapsed\n", "log:1: the header has no NCPUS or"],
  ["swf", SWF.replace("\n  4 ", " 4 "), "log:2: has 36 fields, so several records are on one line"],
  ["tr", "1 0 0\n", "log: has no job left to play; 1 record skipped: the job has no tasks"],
  ["google-2011", GOOGLE_TASKS.replace("6000000001", "6E+09"), "a spreadsheet has rounded it"],
  ["openb", OPENB_PODS.replace("waiting,1000", "waiting,1,000"), "log:4: has 12 fields, but the header has 11"],
  ["usage-series", "cpu\n6,5\n", "numbers take a decimal point"],
  ["sacct", SACCT.replace("02-28", "02-30"), 'log:2: Submit: "2024-02-30T23:59:50" is not a time like'],
  ["sacct", SACCT.replace("02:03", "2 min"), 'log:4: Elapsed: "2 min" is not a duration like'],
  ["sacct", `${SACCT}15|cut|2024`, "log:8: has 3 fields, but the header has 10"],
  ["google-2011", "0,5,0,p,0.5,0.25\n", "log:1: has 6 fields, but a task_events table with no header has 13"],
  ["google-2011", GOOGLE_TASKS.replace("77,4", "77,9"), 'log:1: event type: "9" is not a whole number from 0 to 8'],
  ["openb", "sn,cpu_milli,memory_mib,gpu\n", "log:1: the header has no name column, as an openb pod list must"],
  ["openb", OPENB_PODS.replace("2,1000", "2,500"), "log:2: gpu_milli"],
  ["openb", OPENB_PODS.replace("500,0", ",0"), "log:3: cpu_milli: is empty; it must be a whole number"],
  ["openb", Buffer.from(OPENB_PODS.replace("whole", "café"), "latin1"), "is not UTF-8 text"],
  ["usage-series", "5 5\n-1 5\n", 'log:2: CPU use: "-1" is not a number of 0 or more'],
  ["usage-series", "5 5\n5\n", "log:2: the first line has memory use, unlike this one"],
  ["usage-series", "6,5\n", "log:1: a line is CPU use and then memory use"],
])("%s: a broken file is named with its line and cause (%#)", async (format, content, message) => {
  expect(await refusal(read(format, content))).toContain(message);
});
