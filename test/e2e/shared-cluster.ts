import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll } from "vitest";
import { connect } from "../../client/index.ts";
import { startDev } from "../support/cluster.ts";

/** One `haggle dev` for all tests of a file. Each test keeps to nodes of its own, so that they can run at once. */
export function useSharedCluster(nodeCount) {
  const dev = {
    cluster: undefined,
    client: undefined,
    start: (job) => dev.client.submit({ workdir: dev.cluster.folder, ...job }),
    linesOf(name) {
      const path = join(dev.cluster.folder, name);
      return existsSync(path) ? readFileSync(path, "utf8").split("\n").slice(0, -1) : [];
    },
  };
  beforeAll(async () => {
    dev.cluster = await startDev(["--nodes", nodeCount, "--cpu", 4]);
    dev.client = await connect(dev.cluster.options);
  }, 180_000);
  afterAll(async () => {
    await dev.client?.close();
    await dev.cluster?.stop();
  });
  return dev;
}

export const on = (...numbers) => `node in (${numbers.map((number) => `a-node-${number}`).join(", ")})`;

export const tasksOf = async (job) => (await job.status()).tasks;
