import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";

/** `FULL_SIZE=1 npx vitest run test/e2e/faults` uses the sizes and timing of docs/design/performance.md. */
export const IS_FULL_SIZE = Boolean(process.env.FULL_SIZE);
export const HEARTBEAT_MS = IS_FULL_SIZE ? 2_000 : 500;

export function timingFlags(cluster) {
  const path = join(cluster.folder, "timing.yaml");
  writeFileSync(path, `timing: { heartbeat: ${HEARTBEAT_MS}ms }\n`);
  return ["--config", path];
}

/** Shell for a task: appends who it is, and the time, to a file in the cluster's folder. */
export function mark(file) {
  return `echo "$HAGGLE_TASK_INDEX $HAGGLE_ATTEMPT $HAGGLE_NODE $$ $(date +%s%3N)" >> ${file}`;
}

export function marksIn(cluster, file) {
  const path = join(cluster.folder, file);
  const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n").slice(0, -1) : [];
  return lines.map((line) => {
    const [index, attempt, node, pid, timeMs] = line.split(" ");
    return { index: Number(index), attempt: Number(attempt), node, pid: Number(pid), timeMs: Number(timeMs) };
  });
}

export const waitFor = (file) => `until [ -e ${file} ]; do sleep 0.1; done`;
export const touch = (cluster, file) => writeFileSync(join(cluster.folder, file), "");

export async function submit(cluster, flags, script, options) {
  return (await cluster.json(["run", "--detach", ...flags, "--", "sh", "-c", script], options)).job;
}

/** Waits for the job, and gives its tasks. */
export async function expectSuccess(cluster, job, count) {
  const { code, stderr } = await cluster.haggle(["wait", job]);
  expect(code, stderr).toBe(0);
  const { tasks } = await cluster.json(["status", job]);
  expect(tasks.map(({ state }) => state)).toEqual(Array(count).fill("succeeded"));
  return tasks;
}

export function expectEachOnce(marks, count) {
  expect(marks.map(({ index }) => index).sort((a, b) => a - b)).toEqual([...Array(count).keys()]);
}

export function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
