import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { STRATEGY_NAMES } from "../../protocol/spec/strategy-settings.ts";
import { TestCluster } from "../support/cluster.ts";

const POLICIES = [
  ...STRATEGY_NAMES.map((placement) => [{ placement }, "TaskRequest"]),
  [{ sync: { every: "100ms" } }, "PartitionRefresh"],
  [{}, "GetCandidateNodesRequest", { quality: { rank: "80%", missProbability: "1%" } }],
];

test.concurrent.for(POLICIES)(
  "real commands run on a dev cluster under %j, with a %s",
  { timeout: 180_000 },
  async ([policy, type, options], { expect, onTestFinished }) => {
    const cluster = new TestCluster();
    onTestFinished(() => cluster.stop());
    const config = join(cluster.folder, "config.json");
    writeFileSync(config, JSON.stringify({ policy }));
    await cluster.startDev(["--nodes", 2, "--cpu", 2, "--config", config]);
    const trace = cluster.spawn(["trace", "--follow", "--type", type]);
    const file = join(cluster.folder, "job.json");
    writeFileSync(file, JSON.stringify({ count: 8, command: "echo $HAGGLE_TASK_INDEX", ...options }));
    const { job } = await cluster.json(["submit", file]);
    const { code, stdout } = await cluster.haggle(["logs", "--follow", job]);
    expect([code, stdout.trim().split("\n").sort().join("")]).toEqual([0, "01234567"]);
    await trace.printed(new RegExp(type));
  },
);
