import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { TestCluster, until } from "../../support/cluster.ts";
import { timingFlags } from "./support.ts";

test("a name stays with its machine until the node is removed", async () => {
  const cluster = new TestCluster();
  onTestFinished(() => cluster.stop());
  const timing = timingFlags(cluster);
  await cluster.startDev(["--nodes", 0, ...timing]);
  const flags = (folder) => [
    "--role",
    "node",
    "--name",
    "twin",
    "--state-dir",
    join(cluster.folder, folder),
    ...timing,
  ];
  const first = await cluster.startAgent(flags("first"));
  const alive = await cluster.haggle(["nodes", "remove", "twin"]);
  expect(alive).toMatchObject({ code: 1, stderr: expect.stringContaining("still answers") });
  const unknown = await cluster.haggle(["nodes", "remove", "twim"]);
  expect(unknown).toMatchObject({ code: 2, stderr: expect.stringContaining("twin") });

  await first.kill();
  await cluster.dev.printed(/a node is lost/);
  const second = cluster.spawnAgent(flags("second"));
  await second.printed(/another machine has the name twin/);
  expect((await cluster.haggle(["nodes"])).stderr).toContain("a second machine with the name twin is kept out");
  expect(await cluster.json(["nodes", "remove", "twin"])).toEqual({ name: "twin" });
  await second.printed(/is ready/);
  await until(async () => (await cluster.json(["nodes"]))[0]?.state === "ready");
});
