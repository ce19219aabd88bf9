import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { TestCluster, until } from "../../support/cluster.ts";

/** Masters and a broker with these settings. Each node that the test adds is a process of its own. */
export async function startCluster(settings = {}) {
  const cluster = new TestCluster();
  onTestFinished(() => cluster.stop());
  const write = (name, value) => {
    writeFileSync(join(cluster.folder, name), JSON.stringify(value));
    return join(cluster.folder, name);
  };
  const config = write("config.json", settings);
  await cluster.startDev(["--nodes", 0, "--config", config]);
  const taskOf = async (job) => (await cluster.json(["status", job])).tasks[0];
  return Object.assign(cluster, {
    taskOf,
    startNode: (name, ...args) =>
      cluster.startAgent([
        "--role",
        "node",
        "--name",
        name,
        "--task-user",
        process.getuid(),
        "--config",
        config,
        ...args,
      ]),
    submit: async (jobFile) => (await cluster.json(["submit", write("job.json", jobFile)])).job,
    /** Follows the job's output across its moves. `grows` waits for that many more bytes. */
    follow(job) {
      const logs = cluster.spawn(["logs", "-f", job]);
      const grows = (bytes) => {
        const wanted = logs.stdout.length + bytes;
        return until(
          () => logs.stdout.length >= wanted,
          () => `more output:\n${logs.stderr}`,
        );
      };
      return Object.assign(logs, { grows });
    },
    async expectRunningOn(job, node) {
      expect(await taskOf(job)).toMatchObject({ state: "running", node, attempts: 1 });
    },
  });
}
