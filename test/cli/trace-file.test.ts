import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { createTraceFile, readTraceFile } from "../../client/trace/file.ts";
import { parseTypes, passes } from "../../client/trace/filter.ts";
import { TRACE_FORMATS } from "../../client/trace/formats.ts";
import { toTraceRecord } from "../../protocol/wire/trace.ts";
import { CORE, collect, nodeView } from "../client/support.ts";
import { TestCluster } from "../support/cluster.ts";

const cluster = new TestCluster();
afterAll(() => cluster.stop());

const HOSTILE = 'x;\n  a->>b: <img src=x> #1 %% "\x1b[2J\x9b\u202e';
const task = { job: "abc123", index: 1 };
const stay = { ...task, attempt: 1, move: 0 };
const needs = { resources: CORE, constraints: [], priority: "batch" };
const tenancy = { queue: "default", resources: CORE, production: false, preemptible: true };
const update = (report) => ({
  type: "NodeUpdate",
  node: nodeView(),
  stays: [{ report: { stay, node: "n1", queue: "default", ...report }, tenancy }],
  complete: false,
});
const RECORDS = [
  [
    "global",
    "master",
    {
      type: "LaunchRequest",
      job: "abc123",
      jobName: "web",
      spec: { work: { kind: "vm" } },
      placement: "negotiate",
      launches: [{ index: 1, node: "n1" }],
    },
  ],
  [
    "broker",
    "master",
    { type: "GetCandidateNodesResponse", task, candidates: [{ node: nodeView(), score: 1.23456, forced: false }] },
    "id1",
  ],
  ["master", "n1", { type: "TaskMigrationRequest", bid: { task, needs } }, "id1"],
  [
    "n2",
    "master",
    {
      type: "TaskMigrationRejectionResponse",
      task,
      node: nodeView(),
      refusal: { reason: "full", resource: "cpu", asked: 1000, free: 500 },
    },
    "id1",
  ],
  ["n1", "master", update({ phase: "running" })],
  ["n1", "master", { type: "Heartbeat", beat: 1 }],
  ["n1", "master", update({ phase: "ended", ending: { cause: "exited", exitCode: 7, ranMs: 2 } })],
  ["master", HOSTILE, { type: "JoinRefusal", nonce: "", detail: HOSTILE }],
  ["global", "master", { type: "StopRequest", stay: { ...stay, job: "abd999", index: 0 }, reason: "cancelled" }],
].map(([from, to, message, id], index) =>
  JSON.parse(JSON.stringify(toTraceRecord({ from, to, id, message }, to, index))),
);

function record(name, records = RECORDS) {
  const path = join(cluster.folder, name);
  const file = createTraceFile(path);
  for (const each of records) file.write(each);
  file.close();
  return path;
}

function formatted(name) {
  const { head, format, tail } = TRACE_FORMATS[name]();
  return head + RECORDS.map(format).join("") + tail;
}

describe("trace files", () => {
  test.each(["plain.jsonl", "packed.jsonl.gz"])(
    "%s gives back what was written, over several flushes",
    async (name) => {
      const records = Array(800).fill(RECORDS).flat();
      expect(await collect(readTraceFile(record(name, records)))).toEqual(records);
    },
  );

  test("one that PowerShell has redirected reads the same", async () => {
    const path = record("windows.jsonl");
    writeFileSync(path, `\ufeff${readFileSync(path, "utf8").replaceAll("\n", "\r\n\r\n")}`, "utf16le");
    expect(await collect(readTraceFile(path))).toEqual(RECORDS);
  });

  test("one that was cut off shows what it has, and names the broken line", async () => {
    appendFileSync(record("cut.jsonl"), '{"version":1,"ti');
    const { code, stdout, stderr } = await cluster.haggle(["trace", "--file", "cut.jsonl", "--format", "jsonl"]);
    expect(code).toBe(2);
    expect(
      stdout
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line)),
    ).toEqual(RECORDS);
    expect(stderr).toMatch(/^haggle: cut.jsonl:10: is not a whole line of JSON/);
  });

  test.each([
    [{ ...RECORDS[0], version: 2 }, "odd.jsonl:1: has trace format 2, which needs a newer Haggle"],
    [{ ...RECORDS[0], to: undefined }, "odd.jsonl:1: to: is required"],
  ])("a line that is not a record is named: %#", async (line, message) => {
    await expect(collect(readTraceFile(record("odd.jsonl", [line])))).rejects.toThrow(message);
  });
});

describe("filters", () => {
  const kept = (filter) =>
    RECORDS.flatMap((each, index) =>
      passes(each, { jobs: [], agents: [], types: [], routine: false, ...filter }) ? [index] : [],
    );

  test("each narrows the messages, and upkeep shows only when asked for", () => {
    expect(kept({})).toEqual([0, 1, 2, 3, 4, 6, 7, 8]);
    expect(kept({ jobs: ["abd999"] })).toEqual([8]);
    expect(kept({ task: 1, agents: ["n1"] })).toEqual([2, 4, 6]);
    expect(kept({ types: parseTypes("taskmigration") })).toEqual([2, 3]);
    expect(kept({ types: parseTypes("Heartbeat") })).toEqual([5]);
    expect(() => parseTypes("Hartbeat")).toThrow('did you mean "Heartbeat"?');
  });

  test("a recorded job is found by its name, and the timeline tells its story", async () => {
    const { stdout } = await cluster.haggle(["trace", "--file", "-", "--job", "web"], {
      input: readFileSync(record("a.jsonl")),
    });
    expect(stdout.replace(/ +/g, " ").split("\n")).toEqual([
      " 0.0000s global -> master LaunchRequest abc123[1]: negotiate",
      " 0.0010s broker -> master GetCandidateNodesResponse abc123[1]: n1 (1.23)",
      " 0.0020s master -> n1 TaskMigrationRequest abc123[1]: 1 cpu",
      " 0.0030s n2 -> master TaskMigrationRejectionResponse abc123[1]: asked 1 cpu, 0.5 free",
      " 0.0040s n1 -> master NodeUpdate abc123[1]: running",
      " 0.0060s n1 -> master NodeUpdate abc123[1]: exited with code 7",
      "",
    ]);
  });

  test("the start of two ids is refused", async () => {
    const { code, stderr } = await cluster.haggle(["trace", "--file", record("b.jsonl"), "--job", "ab"]);
    expect([code, stderr]).toEqual([2, "haggle: ab fits several jobs; use one of their ids: abc123, abd999\n"]);
  });
});

describe("formats", () => {
  test.each(Object.keys(TRACE_FORMATS))("%s lets no control character through", (name) => {
    expect(formatted(name).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
  });

  test("in Mermaid, users' text makes no statement and no markup", () => {
    const [first, ...lines] = formatted("mermaid").trimEnd().split("\n");
    expect(first).toBe("sequenceDiagram");
    expect(lines.filter((line) => line.includes(">>"))).toHaveLength(RECORDS.length);
    for (const line of lines) {
      const bare = line.replace(/#\d+;|<br\/>/g, "");
      expect(bare).toMatch(/^ {2}(participant a\d+ as|a\d+--?>>a\d+:) [^;#<>%":]+$/);
    }
  });

  test("in Perfetto, a stay is a span on its node and a negotiation is one flow", () => {
    const { traceEvents } = JSON.parse(formatted("perfetto"));
    const { pid } = traceEvents.find(({ name, args }) => name === "process_name" && args.name === "n1");
    expect(traceEvents.filter(({ cat }) => cat === "task")).toMatchObject([
      { ph: "b", ts: 4000, pid, name: "abc123[1]" },
      { ph: "e", ts: 6000, pid, args: { exitCode: 7 } },
    ]);
    expect(traceEvents.filter(({ bind_id }) => bind_id).map(({ flow_in }) => flow_in)).toEqual([false, true, true]);
    expect(traceEvents.some(({ args }) => args?.name === HOSTILE)).toBe(true);
  });
});
