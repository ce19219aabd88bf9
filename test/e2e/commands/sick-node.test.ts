import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../../client/index.ts";
import { canMount, smallDisk } from "../../runtime/tasks/support.ts";
import { startDev, until } from "../../support/cluster.ts";
import { requires } from "../../support/requires.ts";

test("beside a node whose disk fills, every job succeeds, and the node comes back by itself", async (context) => {
  requires(context, canMount, "root, to mount a tmpfs");
  const disk = smallDisk();
  const cluster = await startDev(["--nodes", 1, "--cpu", 2, "--metrics", "off"]);
  onTestFinished(() => cluster.stop());
  const flags = ["--role", "node", "--cell", "a", "--cpu", 8, "--task-user", 0, "--metrics", "off"];
  await cluster.startAgent([...flags, "--name", "small", "--state-dir", disk.path]);
  const client = await connect(cluster.options);
  onTestFinished(() => client.close());
  const small = async () => (await cluster.json(["nodes"])).find(({ name }) => name === "small");

  disk.fill();
  const jobs = await Promise.all(Array.from({ length: 60 }, () => client.submit({ command: ["true"], retries: 0 })));
  const results = await Promise.all(jobs.map((job) => job.wait()));
  expect(results.map(({ state }) => state)).toEqual(Array(60).fill("succeeded"));
  const { problems } = await until(() => small().then((node) => node.problems.length > 0 && node));
  expect(problems).toEqual([{ check: "disk", detail: expect.stringMatching(/^the disk of .* is full$/) }]);

  disk.empty();
  const { stdout } = await cluster.haggle(["run", "--constraint", "node = small", "--", "printenv", "HAGGLE_NODE"]);
  expect(stdout).toBe("small\n");
  expect(await small()).toMatchObject({ state: "ready", problems: [] });
});

test("a task whose source's agent is killed in mid-move goes on from its checkpoint", async () => {
  const cluster = await startDev(["--nodes", 1, "--metrics", "off"]);
  onTestFinished(() => cluster.stop());
  const flags = ["--role", "node", "--task-user", process.getuid(), "--metrics", "off", "--name", "source"];
  const agent = await cluster.startAgent([...flags, "--cell", "a"]);
  const command = `saved="$HAGGLE_CHECKPOINT_DIR/n"; if [ -e "$saved" ]; then cat "$saved"; exit; fi
    trap 'echo saving; until [ -e go ]; do sleep 0.05; done; echo 42 >"$saved"; exit' TERM; echo ready; sleep 60 & wait`;
  const job = {
    name: "saver",
    command,
    migration: "checkpoint",
    grace: "1m",
    workdir: cluster.folder,
    prefer: ["node = source"],
  };
  writeFileSync(join(cluster.folder, "job.json"), JSON.stringify(job));
  await cluster.json(["submit", "job.json"]);
  const logs = cluster.spawn(["logs", "--follow", "saver"]);
  await logs.printed(/ready/);
  cluster.spawn(["migrate", "saver", "--to", "a-node-1"]);
  await logs.printed(/saving/);
  await agent.kill();
  writeFileSync(join(cluster.folder, "go"), "");

  const refused = await cluster.spawnAgent([...flags, "--cell", "b"]).ended;
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining('--cell "a"')]);
  await cluster.startAgent([...flags, "--cell", "a"]);
  expect((await cluster.haggle(["wait", "saver"])).code).toBe(0);
  expect((await cluster.haggle(["logs", "saver"])).stdout).toBe("ready\nsaving\n42\n");
});
