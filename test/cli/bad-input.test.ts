import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { jobFromFlags } from "../../cli/actions/run-flags.ts";
import { formatTable } from "../../cli/output/table.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";
import { TestCluster } from "../support/cluster.ts";

const nowhere = new TestCluster();
afterAll(() => nowhere.stop());

describe.concurrent("with no cluster", () => {
  test.each([
    [
      "typo",
      "command: [date]\nretrys: 3\n",
      /^haggle: typo.yaml:2:1: retrys: unknown key; did you mean "retries"\?\n$/,
    ],
    [
      "unit",
      "command: [date]\nresources:\n  memory: 3 gigs\n",
      /^haggle: unit.yaml:3:11: resources.memory: "3 gigs" .*\n$/,
    ],
    [
      "never",
      "command: [date]\nconstraints: [os = a, os = b]\n",
      /^haggle: never.yaml:2:\d+: constraints: no node .*\n$/,
    ],
  ])("a job file's %s exits 2 with one line that has file, line and field", async (name, text, message) => {
    writeFileSync(join(nowhere.folder, `${name}.yaml`), text);
    const { code, stdout, stderr } = await nowhere.haggle(["submit", `${name}.yaml`]);
    expect(stderr).toMatch(message);
    expect([code, stdout]).toEqual([2, ""]);
  });

  test.each([
    [["stats", "x"], "Did you mean status?"],
    [["run", "--cuont", "3", "date"], "Did you mean --count?"],
    [["logs", "x", "--task", "-1"], "--task: "],
    [["submit", "absent.yaml"], "absent.yaml: no such file"],
  ])("haggle %j exits 2", async (args, message) => {
    const { code, stderr } = await nowhere.haggle(args);
    expect(stderr).toContain(message);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect(code).toBe(2);
  });

  test("a sound command says how to start one", async () => {
    const { code, stderr } = await nowhere.haggle(["run", "--", "date"]);
    expect(stderr).toMatch(/^haggle: no cluster is running.*haggle dev.*\n$/);
    expect(code).toBe(1);
  });

  test("a command inside a task says that the task lacks credentials", async () => {
    const { code, stderr } = await nowhere.haggle(["status", "x"], { env: { HAGGLE_JOB: "k3v9q2mx7d" } });
    expect(stderr).toMatch(/^haggle: this task has no credentials.*HAGGLE_CREDS.*\n$/);
    expect(code).toBe(1);
  });

  test("a wrong server is blamed on the variable that named it", async () => {
    const { stderr } = await nowhere.haggle(["jobs"], { env: { HAGGLE_SERVER: "http://127.0.0.1" } });
    expect(stderr).toMatch(/^haggle: HAGGLE_SERVER: /);
  });

  test("what a job may not mean is warned of by its line or flag", async () => {
    const input = "command: [date]\nconstraints: [ghz >= 2.5]\nenv: { A: null, B: , C: c }\n";
    const submitted = await nowhere.haggle(["submit", "-", "--dry-run", "--set", "env.B=b", "--set", "env.C="], {
      input,
    });
    expect(submitted.stderr.match(/(?<=warning: )\S+ \S+/g)).toEqual([
      "<stdin>:2:15: constraints[0]:",
      "<stdin>:3:8: env.A:",
    ]);
    const ran = await nowhere.haggle(["run", "--prefer", "ghz >= 2.5", "--", "date"]);
    expect(ran.stderr).toMatch(/^haggle: warning: --prefer: ghz >= 2.5 compares versions/);
  });

  test.each([
    ["items", `command: [${"a,".repeat(2_000_000)}a]`, "has more than 100000 values"],
    ["JSON", JSON.stringify({ command: Array(900_000).fill([]) }), "has more than 100000 values"],
    ["commas", `command: [${",".repeat(4_000_000)}]`, "has more than 100000 values"],
    ["wrong constraints", `command: x\nconstraints: [${"a,".repeat(45_000)}a]`, 'constraints[0]: "a" is not'],
    ["blank lines", `command: x${"\n".repeat(4_000_000)}`, "has more than 500000 lines"],
    ["bad escapes", `command: "${"\\q".repeat(500_000)}"`, "Invalid escape sequence"],
    ["stray brackets", `[]${"]".repeat(150_000)}`, "Unexpected flow-seq-end"],
  ])("a job file of very many %s is refused in a small heap", async (_, input, message) => {
    const env = { NODE_OPTIONS: "--max-old-space-size=80" };
    const { code, stderr } = await nowhere.haggle(["submit", "-"], { input, env });
    expect(stderr).toContain(message);
    expect(code).toBe(2);
  });

  test("help loads no library but the one that prints it", async () => {
    const hook = `export function resolve(name, context, next) {
      if (/^(\\.|node:|file:|commander$)/.test(name)) return next(name, context);
      throw new Error("loaded " + name);
    }`;
    writeFileSync(join(nowhere.folder, "hook.mjs"), hook);
    const env = { NODE_OPTIONS: "--no-warnings --experimental-loader ./hook.mjs" };
    expect(await nowhere.haggle(["--help"], { env })).toMatchObject({ code: 0, stderr: "" });
    expect((await nowhere.haggle(["jobs"], { env })).stderr).toContain("loaded ");
  });
});

describe("the flags of run", () => {
  test("give the same job as the keys of a file", () => {
    const flags = {
      cpu: "500m",
      gpu: "1",
      resource: ["licence=2"],
      constraint: ["a = b"],
      env: ["A=b=c"],
      workdir: "/data",
    };
    const { value } = jobFromFlags(["date"], { ...flags, service: true, onDisconnect: "stop", preemptible: false });
    expect(value).toEqual(
      jobFileSchema.parse({
        command: ["date"],
        type: "service",
        resources: { cpu: 0.5, gpu: 1, licence: 2 },
        constraints: ["a = b"],
        env: { A: "b=c" },
        workdir: "/data",
        onDisconnect: "stop",
        preemptible: false,
      }),
    );
  });

  test.each([
    [{ cpu: "2x" }, '--cpu: "2x" is not'],
    [{ resource: ["licence"] }, '--resource: "licence" is not of the form NAME=VALUE'],
    [{ onDisconnect: "x" }, "--on-disconnect: "],
    [{ gpu: "1.5" }, "--gpu: must be part of one device, or whole devices"],
    [{ resource: ["gpu=1.5"] }, "--resource gpu: must be part of one device"],
    [{ resource: ["cpu=x"] }, '--resource cpu: "x" is not'],
    [{ cpu: "1", resource: ["cpu=2"] }, "--resource cpu: cannot go with --cpu"],
    [{ duration: "1s" }, "--duration: cannot go with a command"],
    [{ opportunistic: true, preemptible: false }, "--opportunistic: cannot go with --no-preemptible"],
    [{ opportunistic: true, autoSize: true }, "--auto-size: cannot go with --opportunistic"],
    [{ preemption: "kill", onDisconnect: "wait" }, "which --on-disconnect wait forbids"],
    [{ env: [`BIG=${"x".repeat(140_000)}`] }, "--env BIG: takes 140004 bytes"],
    [{ constraint: ["a"] }, "--constraint: "],
    [{ env: ["NOT_SET_ANYWHERE"] }, '--env: "NOT_SET_ANYWHERE" is not set here'],
  ])("are named when wrong: %j", (flags, message) => {
    expect(() => jobFromFlags(["date"], flags)).toThrow(message);
  });
});

test("a table keeps each row on one line, and its columns in line under wide characters", () => {
  const rows = [
    ["日本", 1200, "a\nb\x1b[2J"],
    ["x", undefined, ""],
    ["👩‍👩‍👧❤️", 1, "emoji"],
    ["e\u0301\u200b🇸🇪", 2, "an accent, a zero-width space and a flag"],
  ];
  expect(formatTable(["NAME", "N", "NOTE"], rows).split("\n")).toEqual([
    "NAME      N  NOTE",
    "日本  1,200  a\\nb\\e[2J",
    "x         -",
    "👩‍👩‍👧❤️      1  emoji",
    "e\u0301\u200b🇸🇪       2  an accent, a zero-width space and a flag",
  ]);
});
