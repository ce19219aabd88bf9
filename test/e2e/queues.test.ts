import { describe, expect, test } from "vitest";
import { Cluster } from "../../client/cluster.ts";
import { readQueue, setQueue } from "../../client/queues.ts";
import { parseQuotaChange } from "../../client/quota.ts";
import { on, useSharedCluster } from "./shared-cluster.ts";

const dev = useSharedCluster(1);

describe.concurrent("a live queue", () => {
  test("a job over quota is refused, and the quota outlasts a change of share", async () => {
    await dev.cluster.haggle(["queues", "set", "lab", "--quota", "batch.cpu=2"]);
    const { stdout } = await dev.cluster.haggle(["queues", "set", "lab", "--share", "10%"]);
    expect(stdout).toBe("queue lab has a share of 10%, and a quota of 2 cpu for batch\n");
    const job = { duration: "1h", queue: "lab", count: 2, constraints: on(1) };
    const first = await dev.client.submit(job, { key: "once" });
    await first.status();
    const refused = await dev.cluster.haggle(["run", "--detach", "--queue", "lab", "--", "true"]);
    expect(refused.code).not.toBe(0);
    expect(refused.stderr).toContain("it asks for 1 cpu, and the batch quota of queue lab has 0 of 2 left");
    expect((await dev.client.submit(job, { key: "once" })).id).toBe(first.id);
    expect((await dev.cluster.haggle(["queues"])).stdout).toMatch(/^lab +batch +cpu +2 +2$/m);
    await first.cancel();
    await first.wait();
    await (await dev.client.submit(job)).cancel();
    expect(await dev.client.jobs({ queue: "lab" })).toHaveLength(2);
  });

  test("changes to one queue at the same moment all stand", async () => {
    const connection = await Cluster.open(dev.cluster.options);
    await Promise.all([
      setQueue(connection, "busy", 0.05),
      setQueue(connection, "busy", undefined, [parseQuotaChange("batch.cpu=2")]),
    ]);
    const stored = await readQueue(connection, "busy");
    await connection.close();
    expect(stored).toMatchObject({ share: 0.05, quota: { batch: { cpuMillis: 2_000 } } });
  });
});
