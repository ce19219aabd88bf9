import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { STRATEGY_NAMES } from "../../protocol/strategy-settings.ts";
import { TestCluster } from "../support/cluster.ts";

const POLICIES = [
  ...STRATEGY_NAMES.map((placement) => [{ placement }, "TaskRequest"]),
  [{ sync: { every: "100ms" } }, "PartitionRefresh"],
];

test.concurrent.for(POLICIES)(
  "real commands run on a dev cluster under %j",
  { timeout: 180_000 },
  async ([policy, type], { expect, onTestFinished }) => {
    const cluster = new TestCluster();
    onTestFinished(() => cluster.stop());
    const config = join(cluster.folder, "config.json");
    writeFileSync(config, JSON.stringify({ policy }));
    await cluster.startDev(["--nodes", 2, "--cpu", 2, "--config", config]);
    const trace = cluster.spawn(["trace", "--follow", "--type", type]);
    const { code, stdout } = await cluster.haggle(["run", "--count", 8, "--", "sh", "-c", "echo $HAGGLE_TASK_INDEX"]);
    expect([code, stdout.trim().split("\n").sort().join("")]).toEqual([0, "01234567"]);
    await trace.printed(new RegExp(type));
  },
);
