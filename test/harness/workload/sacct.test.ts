import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { MIB, workloadFolder } from "./support.ts";

const { read, open, write, refusal } = workloadFolder();
const JOBS = [
  ["7", 0, [60, 60]],
  ["8", 30, [120]],
];
const HEADER = "JobID|Submit|Elapsed|NCPUS";
const LOG = `${HEADER}\n7|2024-03-04T09:00:00|00:01:00|2\n8|2024-03-04T09:00:30|00:02:00|1\n`;
const jobsOf = async (log, options?) => (await read("sacct", log, options)).jobs;
const withTimes = (first, second) => LOG.replace("2024-03-04T09:00:00", first).replace("2024-03-04T09:00:30", second);
const notesOf = ({ workload }) => workload.notes.join("\n");

/** As sacct prints without --parsable2: text is cut to its column's bytes, and a duration is not. */
function fixedWidth(widths, [names, ...rows]) {
  const line = (cells) =>
    cells.map((text, index) => {
      const width = Math.abs(widths[index]);
      let bytes = Buffer.from(text);
      if (bytes.length > width && names[index] !== "Elapsed")
        bytes = Buffer.from([...bytes.subarray(0, width - 1), 43]);
      const padding = Buffer.alloc(Math.max(0, width - bytes.length), " ");
      return Buffer.concat([...(widths[index] < 0 ? [bytes, padding] : [padding, bytes]), Buffer.from(" ")]);
    });
  const ruler = widths.map((width) => "-".repeat(Math.abs(width)));
  return Buffer.concat([names, ruler, ...rows].flatMap((cells) => [...line(cells), Buffer.from("\n")]));
}

describe("the same jobs come from", () => {
  test.each([
    ["--parsable", LOG.replaceAll("\n", "|\n")],
    ...["^", "@@", "\\t", " ", " ; ", "\x1f"].map((mark) => [`--delimiter '${mark}'`, LOG.replaceAll("|", mark)]),
    ["columns aligned by spaces", LOG.replaceAll("|", "   ")],
    ["a title above the header", `Cluster usage, March 2024\n\n${LOG}`],
    ["the command above the header", `$ sacct -P -o User,Submit,Elapsed,NCPUS,JobID\n${LOG}`],
    ["a spreadsheet with a title", `Usage,,,\n,,,\n${LOG.replaceAll("|", ",")}`],
    ["exports with different columns", LOG.replace(/8\|.*/, "NCPUS|JobID|ElapsedRaw|Submit\n1|8|120|1709542830")],
    ["a Markdown fence", ["```text", LOG, "```"].join("\n")],
    ["exports that overlap", `${LOG}\ufeff${LOG}`],
    [
      "pandas",
      ",JobID,Submit,Elapsed,NCPUS\n0,7.0,2024-03-04 09:00:00,0 days 00:01:00,2.0\n" +
        "1,7.0,2024-03-04 09:00:05,0 days 00:00:50,2.0\n2,7.1,2024-03-04 09:00:55,0 days 00:00:05,2.0\n" +
        "3,8.0,2024-03-04 09:00:30,0 days 00:02:00,1.0\n",
    ],
    [
      "a spreadsheet that wrote step 7.0 as 7",
      "JobID;Start;Elapsed;NCPUS\n7;04.03.2024 09:00:00;0:01:00;2\n" +
        "7;04.03.2024 09:00:01;0:00:50;2\n7,1;04.03.2024 09:00:51;0:00:05;2\n8;04.03.2024 09:00:30;0:02:00;1\n",
    ],
    [
      "pandas' JSON",
      JSON.stringify([
        { JobID: 7, Submit: 1709542800000, ElapsedRaw: 60, NCPUS: 2 },
        { JobID: 8, Submit: 1709542830000, ElapsedRaw: 120, NCPUS: 1 },
      ]),
    ],
    ["times with names", withTimes("Mon Mar  4 09:00:00 2024", "4 March 2024 9:00:30 AM")],
    ["times in two zones", withTimes("2024-03-04T10:00:00+0100", "2024/03/04 04:00:30 -05:00")],
    ["times of digits only", withTimes("20240304090000", "1709542830")],
  ])("%s", async (_, log) => {
    expect(await jobsOf(log)).toEqual(JOBS);
  });

  test("--noheader, given its columns", async () => {
    const log = LOG.slice(HEADER.length);
    for (const text of [log, log.replaceAll("\n", "|\n"), log.replaceAll("|", "   ")]) {
      expect(await jobsOf(text, { columns: "jobid%20,submit,elapsed,ncpus" })).toEqual(JOBS);
    }
  });

  test("dates with slashes, given their order", async () => {
    const log = withTimes("3/4/24 9:00", "2024-03-04T09:00:30");
    expect(await jobsOf(log, { dateOrder: "month-first" })).toEqual(JOBS);
    expect(await jobsOf(log.replace("3/4", "4/3"), { dateOrder: "day-first" })).toEqual(JOBS);
  });

  test("free text that holds delimiters, quotes and line breaks, in any column", async () => {
    const piece = fc.constantFrom("a", "|", " | ", "\n", "\n\n", "\n# b", '"', ",", "é", "wc -l");
    const text = fc.array(piece, { maxLength: 4 }).map((pieces) => `x${pieces.join("")}`);
    const styles = [
      (cells) => cells.join("|"),
      (cells) => `${cells.join("|")}|`,
      (cells) => cells.map((cell) => `"${cell.replaceAll('"', '""')}"`).join(","),
    ];
    await fc.assert(
      fc.asyncProperty(
        text,
        text,
        fc.integer({ min: 1, max: 4 }),
        fc.constantFrom(...styles),
        async (name, command, at, style) => {
          const lines = LOG.trim()
            .split("\n")
            .map((line, row) => {
              const cells = line.split("|").toSpliced(at, 0, row ? name : "JobName");
              return style([...cells, row ? command : "SubmitLine"]);
            });
          expect(await jobsOf(lines.join("\n"))).toEqual(JOBS);
        },
      ),
      { seed: 1, numRuns: 300 },
    );
  });
});

test("fixed-width columns may be empty, cut short, overfull, or hold wide characters", async () => {
  const time = "2024-03-04T09:00:00";
  const log = fixedWidth(
    [-12, 10, 10, 19, 10, 10, 10, 10],
    [
      ["JobID", "JobName", "Partition", "Submit", "Elapsed", "AllocCPUS", "Timelimit", "State"],
      ["5", "größe ändern", "main", time, "10-00:00:01", "2", "14-00:00:00", "CANCELLED by 500"],
      ["5.batch", "batch", "", time, "00:01:00", "2", "", "CANCELLED"],
      ["12345678_100", "a b", "main", time, "00:01:00", "1", "Partition_Limit", "COMPLETED"],
      ["12345678_100.0", "solver", "", time, "00:01:00", "1", "", "COMPLETED"],
      ["6+1", "ab日本語です", "main", time, "00:00:05", "1", "01:00:00", "FAILED"],
    ],
  );
  const { jobs, specs } = await read("sacct", log);
  expect(jobs).toEqual([
    ["5", 0, [864_001, 864_001]],
    ["12345678_100", 0, [60]],
    ["6+1", 0, [5]],
  ]);
  expect(specs.map(({ estimateMs }) => estimateMs)).toEqual([14 * 86_400_000, undefined, 3_600_000]);
});

describe("--json", () => {
  const set = (number) => ({ set: number !== null, infinite: false, number: number ?? 0 });
  const jobsIn = (number, state) => {
    const job = (id, start, more = {}) => ({
      job_id: id,
      name: 'a "}] \\',
      array: { job_id: 0, task_id: number(null) },
      het: { job_id: 0, job_offset: number(null) },
      required: { CPUs: 1 },
      state: { current: state(start ? "COMPLETED" : "PENDING") },
      steps: [{ time: { elapsed: 9 } }],
      time: { submission: 1709542800 + id, start, end: start && start + 60, elapsed: start && 60, limit: number(5) },
      tres: {
        allocated: [
          { type: "cpu", name: null, count: 2 },
          { type: "mem", name: "", count: 1000 },
        ],
      },
      ...more,
    });
    return [
      job(1, 1709542900, { array: { job_id: 1, task_id: number(0) } }),
      job(2, 0),
      job(3, 1709542900, { het: { job_id: 2, job_offset: number(1) } }),
    ];
  };
  const plain = jobsIn((number) => number, String);
  const wrapped = jobsIn(set, (state) => [state]);

  test.each([
    ["plain numbers", JSON.stringify({ meta: { jobs: [{}] }, errors: [], jobs: plain }, null, 2)],
    ["wrapped numbers", JSON.stringify({ jobs: wrapped, warnings: [{ description: "jobs" }] })],
    ["a job on each line", wrapped.map((job) => JSON.stringify(job)).join("\n")],
    [
      "long documents in a row",
      plain.map((job) => JSON.stringify({ jobs: [{ ...job, script: "x".repeat(99_999) }] })).join(""),
    ],
  ])("is read with %s", async (_, log) => {
    const { jobs, specs, skipped } = await read("sacct", log, { requestMemory: true });
    expect(jobs).toEqual([
      ["1_0", 0, [60, 60]],
      ["2+1", 2, [60, 60]],
    ]);
    expect(specs[0]).toMatchObject({ estimateMs: 300_000, task: { resources: { memoryBytes: 500 * MIB } } });
    expect(skipped).toEqual([expect.stringContaining("1: the job never started")]);
  });
});

test.each([
  ["AllocTRES", "cpu=6,gres/gpu:a100=2,gres/gpu=2,gres/gpumem=80G"],
  ["ReqTRES", "gres/gpu:1g.5gb=1,gres/gpu:v100=1"],
  ["AllocGRES", "gpu:k80:2"],
  ["ReqGRES", "gpu:1"],
])("GPUs in %s make a task each, or a note if the cluster has none", async (column, list) => {
  const file = write("gpus", `JobID|Submit|ElapsedRaw|NCPUS|NNodes|${column}\n1|0|60|6|2|${list}\n`);
  const replayed = await open({ format: "sacct", file }, { gpuMillis: 4000 });
  expect(replayed.specs).toMatchObject([
    { count: 2, task: { resources: { cpuMillis: 3000, countableMillis: { gpu: 1000 } } } },
  ]);
  const without = await open({ format: "sacct", file });
  expect(without.specs[0].count).toBe(6);
  expect(notesOf(without)).toContain("GPUs are not replayed");
  expect((await open({ format: "sacct", file, requestGpus: false }, { gpuMillis: 4000 })).specs).toEqual(without.specs);
});

test("each run of a requeued job is played, as is the same id on another cluster", async () => {
  const log = "JobID|Cluster|Submit|Start|ElapsedRaw|NCPUS\n7|a|0|5|60|1\n7|a|65|65|90|1\n7|b|0|5|60|1\n7|a|0|5|60|1\n";
  const result = await read("sacct", log);
  expect(result.jobs).toEqual([
    ["7", 0, [60]],
    ["7", 0, [60]],
    ["7", 65, [90]],
  ]);
  expect(result.skipped).toEqual([expect.stringMatching(/^1: the record repeats.*log:5/)]);
});

test("with no ids, jobs are named by their lines, and steps are told by their empty time limit", async () => {
  const log = "Submit|ElapsedRaw|NCPUS|Timelimit\n0|60|1|UNLIMITED\n0|60|1|\n5|9|1|10:00\n";
  expect(await jobsOf(log)).toEqual([
    ["line-2", 0, [60]],
    ["line-4", 5, [9]],
  ]);
  expect(notesOf(await read("sacct", log.replace("Timelimit", "Other")))).toContain("steps count as jobs");
});

test.each([
  [
    "JobID|Submit|Elapsed|JobName|NCPUS|Comment\n1|0|01:00|a|2|4|b\n",
    'log:2: has a "|" inside a field, and it is not clear which',
  ],
  [`${HEADER}|Other\n1|0|01:00|2|a|b\n`, "log:2: has 6 fields, but the header has 5; run sacct with"],
  ["JobID|JobName|Submit|Elapsed|NCPUS\n1|cut\n2|a|0|01:00|2\n", "log:2: has 2 fields, but the header has 5"],
  [LOG.slice(HEADER.length), 'run sacct without --noheader, or give its --format as the workload\'s "columns"'],
  [`9|0|01:00|2\n${LOG}`, "log:1: is a record above the header"],
  [
    "JobID JobName AllocCPUS State\n----- ------- --------- -----\n",
    "no Submit or Start column, as sacct output must; run",
  ],
  [withTimes("Ystday 09:00", "0"), "run sacct with SLURM_TIME_FORMAT=standard"],
  [withTimes("3/4/2024 9:00", "0"), "give the workload a dateOrder"],
  [withTimes("45355.37534", "0"), "a spreadsheet's count of days"],
  [withTimes("1.70954E+09", "0"), "a spreadsheet has rounded it"],
  [LOG.replace("00:01:00", "1:30"), 'log:2: Elapsed: "1:30" is not a duration'],
  [LOG.replace("|2\n", "|1.024\n"), "with no thousands separator"],
  [LOG.replace("7|", "12345678_10+|"), "JobID%60"],
  ["JobID|Submit|Elapsed|AllocTRES\n1|0|01:00|billing=1+\n", "AllocTRES%60"],
  [`${HEADER}\n7.batch|0|01:00|2\n`, "log: has no job left to play; 1 record skipped: the record is a step"],
  ['{"jobs": [\n{"job_id": 1', "log:2: the JSON ends too early"],
  ['{"jobs": [{"job_id": 1, "submit_time": 5}]}', "this is not the output of sacct --json"],
  ['{"jobs": []}', "log: has no sacct records"],
  ["%YAML 1.1\n---\njobs:\n", "sacct --yaml, which is not read"],
])("%j is refused with its cause", async (log, message) => {
  expect(await refusal(read("sacct", log))).toContain(message);
});
