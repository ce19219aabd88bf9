import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { until } from "../../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../../support/nats.ts";
import { requires } from "../../support/requires.ts";
import { expectSuccess, HEARTBEAT_MS, IS_FULL_SIZE, mark, marksIn, submit, touch, waitFor } from "./support.ts";

test("three nodes alone run jobs, outlive two leaders, and hand back to dedicated agents", {
  timeout: 180_000,
}, async (context) => {
  requires(context, hasOpenssl, "openssl");
  const cluster = await SecureCluster.start();
  context.onTestFinished(() => cluster.stop());
  const config = join(cluster.folder, "haggle.yaml");
  writeFileSync(
    config,
    `policy: { standIn: true }\ntiming: { heartbeat: ${HEARTBEAT_MS}ms }\nqueues: [{ name: ci }]\nmetrics: "off"\n`,
  );
  const flags = ["--config", config, "--role", "node", "--cpu", 2, "--task-user", process.getuid()];
  const start = async (name) => [name, await cluster.startAgent([...flags, "--name", name])];
  // There is no ledger yet, and so no queue.
  const early = cluster.haggle(["run", "--queue", "ci", "--", "echo", "early"]);
  const agents = new Map(await Promise.all(["n1", "n2", "n3"].map(start)));
  const standIns = async () => (await cluster.json(["nodes"])).filter(({ standIn }) => standIn);
  expect((await early).stdout).toBe("early\n");

  for (const round of ["first", "second"]) {
    const leader = await until(async () => {
      const all = await standIns();
      return all.length === agents.size && all.find(({ standIn }) => standIn.includes("local-master"))?.name;
    });
    const killedAtMs = Date.now();
    await agents.get(leader).kill();
    agents.delete(leader);
    await submit(cluster, [], mark(round));
    const { node, timeMs } = await until(() => marksIn(cluster, round)[0]);
    expect([...agents.keys()]).toContain(node);
    if (IS_FULL_SIZE) console.log(`work started ${timeMs - killedAtMs} ms after ${leader} was killed`);
  }

  const [[name, last]] = agents;
  const lasting = await submit(cluster, [], `${mark("lasting")}; ${waitFor("end")}`);
  await until(() => marksIn(cluster, "lasting")[0]);
  expect((await cluster.haggle(["nodes"])).stdout).toMatch(/STAND-IN.*\n.* global-master,local-master,broker/);
  await until(async () => /no word from n\d, n\d since/.test((await cluster.haggle(["nodes"])).stderr));
  const sentence = `${name} stands in as global master, local master and broker`;
  expect((await cluster.haggle(["doctor"])).stdout).toContain(sentence);
  const waiting = await submit(cluster, ["--after", lasting], "true");
  expect((await cluster.json(["why", waiting])).notes).toContain(sentence);

  await cluster.startAgent(["--config", config, "--role", "global-master,local-master,broker", "--name", "head"]);
  await until(async () => (await standIns())[0]?.standIn.length === 0);
  expect(last.stderr).toContain("no longer standing in as local-master");
  touch(cluster, "end");
  await expectSuccess(cluster, waiting, 1);
  expect(marksIn(cluster, "lasting")).toHaveLength(1);
});
