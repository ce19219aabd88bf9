import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { until } from "../support/cluster.ts";
import { on, tasksOf, useSharedCluster } from "./shared-cluster.ts";

const dev = useSharedCluster(3);
const { start, linesOf } = dev;

describe.concurrent("preemption of real processes", () => {
  test("a production job waits for its victim's grace at most, and takes no more than it needs", async () => {
    // The tasks ignore SIGTERM, so only the end of their grace frees the room.
    const command =
      "trap 'echo term $HAGGLE_TASK_INDEX $(date +%s%3N) >> terms' TERM; echo up >> ups; while :; do sleep 1 & wait; done";
    const filler = await start({ command, count: 4, priority: "best-effort", grace: "1s", constraints: on(1) });
    await until(() => linesOf("ups").length === 4);
    const urgent = await start({
      command: "date +%s%3N > began; sleep 600",
      priority: "production",
      resources: { cpu: 2 },
      constraints: on(1),
    });
    const [beganAtMs] = await until(() => linesOf("began").length > 0 && linesOf("began"));

    const terms = linesOf("terms").map((line) => line.split(" "));
    expect(new Set(terms.map(([, index]) => index)).size).toBe(2);
    expect(Number(beganAtMs)).toBeGreaterThan(Math.max(...terms.map(([, , atMs]) => Number(atMs))));
    await until(async () => (await filler.status()).counts.pending === 2);
    expect((await tasksOf(filler)).map(({ state, reason }) => `${state} ${reason}`).sort()).toEqual([
      "pending was preempted",
      "pending was preempted",
      "running null",
      "running null",
    ]);
    expect((await dev.cluster.haggle(["why", filler.id])).stdout).toContain("stopped by preemption 2 times");
    await Promise.all([filler.cancel(), urgent.cancel()]);
  });

  test("a suspended process stands still, and goes on with what it had in memory", async () => {
    const command = "n=0; while :; do n=$((n+1)); echo $$ $n >> counts; sleep 0.05; done";
    const whole = { resources: { cpu: 4 }, constraints: on(2) };
    const counter = await start({ command, priority: "best-effort", preemption: "suspend", ...whole });
    await until(() => linesOf("counts").length > 2);
    const urgent = await start({ command: "echo > busy; sleep 600", priority: "production", ...whole });
    await until(() => linesOf("busy").length > 0);
    const { stdout } = await dev.cluster.haggle(["status", counter.id]);
    expect(stdout).toMatch(/Note +1 task is suspended while other work runs/);
    expect(stdout).toMatch(/^0 +running .* is suspended/m);
    const stoppedAt = linesOf("counts").length;
    await sleep(500);
    expect(linesOf("counts")).toHaveLength(stoppedAt);

    await urgent.cancel();
    await until(() => linesOf("counts").length > stoppedAt + 2);
    const lines = linesOf("counts");
    const [pid] = lines[0].split(" ");
    expect(lines).toEqual(lines.map((_, index) => `${pid} ${index + 1}`));
    expect(await tasksOf(counter)).toMatchObject([{ state: "running", attempts: 1 }]);
    await counter.cancel();
  });

  test("a node that shrinks evicts its lowest priority, and runs it again when it grows", async () => {
    const resize = (cpu) => {
      writeFileSync(
        join(dev.cluster.folder, "resize.json"),
        JSON.stringify({ steps: [{ change: { node: "a-node-3", cpu } }] }),
      );
      return dev.cluster.haggle(["inject", "resize.json"]);
    };
    const half = { command: ["sleep", 600], resources: { cpu: 2 }, constraints: on(3) };
    const jobs = [await start({ ...half, priority: "best-effort" }), await start(half)];
    const reach = (...wanted) =>
      until(async () => {
        const tasks = (await Promise.all(jobs.map(tasksOf))).flat();
        return tasks.every(({ state, attempts }, index) => `${state} ${attempts}` === wanted[index]);
      }, wanted.join());
    await reach("running 1", "running 1");
    expect((await resize(2)).code).toBe(0);
    await reach("pending 1", "running 1");
    await resize(4);
    await reach("running 2", "running 1");
    await Promise.all(jobs.map((job) => job.cancel()));
  });
});
