import { rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { HAGGLE, withCluster } from "./cluster.ts";
import { costOf, report } from "./measure.ts";

const IDLE_SECONDS = 30;
const FARMS = 2;
const NODES = 1_000;
const MINUTES = 10;
const TASKS_PER_SECOND = 100;

export async function idle(): Promise<void> {
  await withCluster(["--nodes", "1"], async ({ start }) => {
    const { pid } = await start(HAGGLE, ["agent", "--role", "node", "--name", "idle"]);
    await sleep(10_000);
    const before = costOf(pid);
    await sleep(1000 * IDLE_SECONDS);
    const after = costOf(pid);
    report("An idle node agent: CPU", (100 * (after.cpuSeconds - before.cpuSeconds)) / IDLE_SECONDS, "%");
    report("An idle node agent: memory", after.megabytes, "MB");
  });
}

/** A thousand node agents, three quarters full of 30-second tasks. Finished jobs are kept for a minute. */
export async function soak(): Promise<void> {
  const config = join(tmpdir(), `haggle-soak-${process.pid}.yaml`);
  writeFileSync(config, "timing: { retention: 1m }\n");
  await withCluster(["--nodes", "1", "--config", config], async ({ start, run, dev, client }) => {
    rmSync(config);
    const script = fileURLToPath(new URL("node-farm.js", import.meta.url));
    const farms = await Promise.all(
      Array.from({ length: FARMS }, (_, index) => start(script, [`farm${index}`, `${NODES / FARMS}`])),
    );
    const startMs = performance.now();
    const jobs: Promise<void>[] = [];
    for (let second = 1; second <= 60 * MINUTES; second++) {
      jobs.push(run({ duration: "30s", count: TASKS_PER_SECOND }));
      await sleep(startMs + 1000 * second - performance.now());
      if (second % 120 > 0) continue;
      const farmMegabytes = farms.reduce((sum, { pid }) => sum + costOf(pid).megabytes, 0);
      report(`Minute ${second / 60}: memory of the nodes`, farmMegabytes, "MB");
      report(`Minute ${second / 60}: memory of the masters`, costOf(dev.pid).megabytes, "MB");
    }
    report("CPU of the masters and the broker", (100 * costOf(dev.pid).cpuSeconds) / (60 * MINUTES), "%");
    await Promise.all(jobs);
    report("Tasks that succeeded", jobs.length * TASKS_PER_SECOND, "");
    report("Nodes that are ready", (await client.nodes()).filter(({ state }) => state === "ready").length, "");
  });
}
