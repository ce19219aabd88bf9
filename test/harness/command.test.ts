import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { gunzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { TestCluster } from "../support/cluster.ts";

const shell = new TestCluster();
afterAll(() => shell.stop());

const example = (name) => resolve("scenarios", name);
const read = (name) => readFileSync(join(shell.folder, name), "utf8");

test("one seed gives the same bytes in another process, and another seed gives others", async () => {
  const run = async (name, seed) => {
    const files = ["--trace", `${name}.jsonl`, "--attempts", `${name}.csv`];
    const summary = await shell.json(["sim", example("bad-network.yaml"), "--seed", seed, ...files]);
    return { trace: read(`${name}.jsonl`), attempts: read(`${name}.csv`), summary: { ...summary, wallSeconds: 0 } };
  };
  const [first, again, other] = await Promise.all([run("first", 5), run("again", 5), run("other", 6)]);
  expect(again).toEqual(first);
  expect(other.trace).not.toBe(first.trace);
  expect(first.trace).toContain('"lost":true');
  expect(first.attempts).toMatch(/^job,task,attempt,node,submitted,started,ended,outcome\nwork,\d+,\d+,a-node-\d,0,/);
  const figure = expect.any(Number);
  expect(first.summary).toMatchObject({
    simulatedSeconds: figure,
    tasks: { submitted: 40, succeeded: 40, failed: 0, running: 0, pending: 0 },
    allocationMs: { p50: figure, p90: figure, p99: figure },
    migrations: { completed: figure, forced: figure, refused: figure, megabytes: figure },
    messages: { LaunchRequest: figure },
    violations: [],
  });
  expect(Object.values(first.summary.nodeShare).reduce((sum, share) => sum + share)).toBeCloseTo(1, 6);
});

test("a failed expectation exits 1, after the summary", async () => {
  const { code, stdout, stderr } = await shell.haggle([
    "sim",
    example("hello.yaml"),
    "--set",
    "steps.0.submit.count=4",
  ]);
  expect(stdout).toMatch(/^Tasks +5 submitted: 4 succeeded, 1 cancelled$/m);
  expect(stdout).toMatch(/^Promises +all kept\nExpectations +2 of 3 met$/m);
  expect([code, stderr]).toEqual([1, "haggle: expected jobs.render.succeeded == 5, but found 4\n"]);
});

test("skipped records are explained, and an output never replaces an input", async () => {
  const log = "1 0 -1 60 2 -1 -1 -1 -1 -1 1 1 1 -1 -1 -1 -1 -1\n2 5 -1 -1 2 -1 -1 -1 -1 -1 1 1 1 -1 -1 -1 -1 -1\n";
  writeFileSync(join(shell.folder, "log.swf"), log);
  const input = "cluster: { cells: { name: a, nodes: { cpu: 2 } } }\nworkload: { format: swf, file: log.swf }";
  const { code, stderr } = await shell.haggle(["sim", "-", "--attempts", "./log.swf"], { input });
  expect(stderr).toMatch(
    /1 record skipped: .*log.swf:2.*\n.*--attempts: .\/log.swf is a file that this run already uses/,
  );
  expect([code, read("log.swf")]).toEqual([2, log]);
});

test("an output named .gz is gzipped, and one that meets a full disk is named", async () => {
  const { code, stderr } = await shell.haggle([
    "sim",
    example("hello.yaml"),
    "--attempts",
    "a.csv.gz",
    "--report",
    "/dev/full",
  ]);
  expect(String(gunzipSync(readFileSync(join(shell.folder, "a.csv.gz"))))).toMatch(/^job,task,.*\nrender,/);
  expect([code, stderr]).toEqual([1, expect.stringContaining("/dev/full: cannot be written")]);
});

test("a run that may outgrow Node's heap gets a larger one, and its result comes through", async () => {
  const late = { submit: { count: 1_000_000, duration: "1s" }, at: "1h" };
  const scenario = { until: "1s", cluster: { cells: { name: "a" } }, steps: [late, late], expect: "nodes == 1" };
  writeFileSync(join(shell.folder, "large.json"), JSON.stringify(scenario));
  const { code, stdout, stderr } = await shell.haggle(["sim", "large.json", "--json"], { env: { NODE_OPTIONS: "" } });
  expect(stderr).toMatch(
    /^haggle: this run may need up to 8.4Gi of memory\nhaggle: expected nodes == 1, but found 0\n$/,
  );
  expect([code, JSON.parse(stdout).simulatedSeconds]).toEqual([1, 1]);
});

test("chaos reports its totals", async () => {
  expect(await shell.json(["chaos", "--seeds", 2, "--from", 5])).toMatchObject({ seeds: 2, from: 5, failures: [] });
});
