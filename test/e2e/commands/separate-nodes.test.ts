import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connect } from "../../../client/index.ts";
import { startWithNodeProcesses } from "../../support/cluster.ts";

let cluster;
beforeAll(async () => {
  cluster = await startWithNodeProcesses({ nodes: 3, cpu: 2, nodeArgs: ["--label", `rack.*=a "b"\nc`] });
}, 180_000);
afterAll(() => cluster?.stop());

const linesOf = (text) => text.trimEnd().split("\n");
const read = (name) => linesOf(readFileSync(join(cluster.folder, name), "utf8"));

/** The most tasks that ran at once on each node, by the tasks' own account. */
function peaksIn(events) {
  const [running, peaks] = [{}, {}];
  for (const [node, step] of events.map((line) => line.split(" "))) {
    running[node] = (running[node] ?? 0) + Number(step);
    peaks[node] = Math.max(peaks[node] ?? 0, running[node]);
  }
  return peaks;
}

test("an array hashes real files as sha256sum does, on every node and within its cores", async () => {
  const files = Array.from({ length: 18 }, (_, index) => `part-${index}`);
  for (const file of files) writeFileSync(join(cluster.folder, file), randomBytes(100_000));
  const script =
    "echo $HAGGLE_NODE 1 >> events; sha256sum part-$HAGGLE_TASK_INDEX; sleep 0.3; echo $HAGGLE_NODE -1 >> events";
  const { code, stdout } = await cluster.haggle(["run", "--count", files.length, "--", "sh", "-c", script]);
  const expected = execFileSync("sha256sum", files, { cwd: cluster.folder, encoding: "utf8" });
  expect(linesOf(stdout).sort()).toEqual(linesOf(expected).sort());
  const peaks = peaksIn(read("events"));
  expect(Object.keys(peaks).sort()).toEqual(["a-node-1", "a-node-2", "a-node-3"]);
  expect(Math.max(...Object.values(peaks))).toBe(2);
  expect(code).toBe(0);
});

test("200 tasks that four clients submit at once each run exactly once", async () => {
  const clients = await Promise.all([1, 2, 3, 4].map(() => connect(cluster.options)));
  const command = "echo $HAGGLE_JOB.$HAGGLE_TASK_INDEX >> ran";
  const counts = [...Array(25).fill(1), 25];
  const submit = async (client, count) => (await client.submit({ command, count, workdir: cluster.folder })).wait();
  const jobs = await Promise.all(clients.flatMap((client) => counts.map((count) => submit(client, count))));
  await Promise.all(clients.map((client) => client.close()));
  const tasks = jobs.flatMap(({ job, counts }) =>
    Array.from({ length: counts.succeeded }, (_, index) => `${job}.${index}`),
  );
  expect(tasks).toHaveLength(200);
  expect(read("ran").sort()).toEqual(tasks.sort());
});

test("a label with quotes, a newline, a dot and a star stays text", async () => {
  const [{ code }, nodes, table] = await Promise.all([
    cluster.haggle(["run", "--constraint", String.raw`rack.* = "a \"b\"\nc"`, "true"]),
    cluster.json(["nodes"]),
    cluster.haggle(["nodes"]),
  ]);
  expect(code).toBe(0);
  expect(nodes[0]).toMatchObject({ name: "a-node-1", cell: "a", state: "ready", labels: { "rack.*": 'a "b"\nc' } });
  expect(linesOf(table.stdout)).toHaveLength(4);
});

test("the end of a task's output outlives its node", async () => {
  const ran = await cluster.haggle(["run", "--name", "long", "--constraint", "node = a-node-3", "seq", "30000"]);
  await cluster.nodes[2].kill("SIGTERM");
  const { code, stdout, stderr } = await cluster.haggle(["logs", "long"]);
  expect(stdout).toBe(ran.stdout.slice(-64 * 1024));
  expect(stderr).toContain("of task 0's stdout is left out here");
  expect(code).toBe(0);
});
