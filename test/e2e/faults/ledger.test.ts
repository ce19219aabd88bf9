import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pack, unpack } from "msgpackr";
import { expect, test } from "vitest";
import { ledgerKeys } from "../../../protocol/ledger/records.ts";
import { subjects } from "../../../protocol/wire/subjects.ts";
import { until } from "../../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../../support/nats.ts";
import { requires } from "../../support/requires.ts";
import { expectSuccess, HEARTBEAT_MS, isAlive, mark, marksIn, submit, timingFlags, touch, waitFor } from "./support.ts";

async function start(context) {
  requires(context, hasOpenssl, "openssl");
  const cluster = await SecureCluster.start();
  context.onTestFinished(() => cluster.stop());
  const flags = [...timingFlags(cluster), "--metrics", "off"];
  const spawnGlobal = () => cluster.spawnAgent(["--role", "global-master", ...flags]);
  const global = spawnGlobal();
  await Promise.all([
    global.printed(/is ready/),
    cluster.startAgent(["--role", "local-master,broker", ...flags]),
    cluster.startAgent(["--role", "node", "--name", "n1", "--cpu", 4, "--task-user", process.getuid(), ...flags]),
  ]);
  const { link } = await cluster.connect("agent");
  /** Stores a changed copy of the key's last record, as a later release might write it. */
  const rewrite = async (stream, key, change) => {
    const subject = subjects.ledgerKey(key);
    const stored = unpack((await link.manager.streams.getMessage(stream, { last_by_subj: subject })).data);
    change(stored);
    await link.stream.publish(subject, pack(stored));
  };
  return { cluster, global, spawnGlobal, rewrite };
}

const startLasting = async (cluster, flags = []) => {
  const before = marksIn(cluster, "lasting").length;
  const job = await submit(cluster, flags, `${mark("lasting")}; ${waitFor("end")}`);
  await until(async () => (await cluster.json(["status", job])).state === "running");
  await until(() => marksIn(cluster, "lasting").length > before);
  return job;
};

test("a journal record that cannot be read stops its queue alone, and nothing runs twice", async (context) => {
  const { cluster, global, spawnGlobal, rewrite } = await start(context);
  await cluster.haggle(["queues", "set", "other"]);
  await startLasting(cluster);
  await expectSuccess(cluster, await submit(cluster, [], mark("starts")), 1);
  await rewrite("HAGGLE_JOURNAL", ledgerKeys.journal("default"), ([, batch]) => {
    batch.tasks.at(-1).stays[0].ending.cause = "teleported";
  });
  const stopped =
    /queue default is stopped: record \d+ of its journal cannot be read \(tasks\.\d+\.stays\.0\.ending\.cause/;

  // The running master finds it at its next write, and the next master as it takes the queue over.
  await submit(cluster, [], mark("starts"));
  await global.printed(stopped);
  await global.kill("SIGTERM");
  const next = spawnGlobal();
  await next.printed(stopped);
  expect(await cluster.haggle(["jobs"])).toMatchObject({ code: 1, stderr: expect.stringMatching(stopped) });
  expect((await cluster.haggle(["queues"])).stderr).toMatch(stopped);
  await expectSuccess(cluster, await submit(cluster, ["--queue", "other"], "true"), 1);
  expect(marksIn(cluster, "starts")).toHaveLength(1);
  expect(marksIn(cluster, "lasting").map(({ pid }) => isAlive(pid))).toEqual([true]);
  expect(next.stderr).not.toMatch(/is ready/);
});

test("a job that cannot be read is neither run nor stopped until it is cancelled", async (context) => {
  const { cluster, global, spawnGlobal, rewrite } = await start(context);
  const job = await startLasting(cluster);
  await global.kill("SIGTERM");
  const waiting = await submit(cluster, [], mark("starts"));
  for (const id of [job, waiting]) {
    await rewrite("HAGGLE_INBOX", ledgerKeys.job("default", id), ([, record]) => {
      record.job.spec.task.image = "debian";
    });
  }
  await spawnGlobal().printed(/is ready/);
  expect((await cluster.haggle(["run", "--", "true"])).code).toBe(0);
  expect((await cluster.haggle(["jobs"])).stderr).toMatch(`job ${waiting} cannot be read`);
  expect(await cluster.haggle(["status", job])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/task\.image/),
  });
  const [{ pid }] = marksIn(cluster, "lasting");
  expect([isAlive(pid), marksIn(cluster, "starts")]).toEqual([true, []]);
  expect((await cluster.haggle(["cancel", job])).code).toBe(0);
  await until(() => !isAlive(pid));
});

test("a lease of a later release stops the global master, which says so", async (context) => {
  const { cluster, global, rewrite } = await start(context);
  await rewrite("HAGGLE_CLUSTER", ledgerKeys.cellLease("a"), (stored) => {
    stored[0] = 99;
  });
  await global.printed(/cannot read the ledger's record cluster\.cell\.a: a later release wrote it/);
  const answer = await cluster.haggle(["nodes"]);
  expect(answer).toMatchObject({ code: 1, stderr: expect.stringMatching(/has stopped, as it cannot read/) });
});

test.for([
  ["at once", 0],
  ["after the leases have run out", 8 * HEARTBEAT_MS],
])("when NATS returns with an empty store %s, masters lead again and spare the tasks", async ([, downMs], context) => {
  const { cluster, global } = await start(context);
  const [kept, unwanted] = [await startLasting(cluster), await startLasting(cluster)];
  await cluster.servers[0].kill();
  rmSync(join(cluster.files.serverFolders[0], "data"), { recursive: true });
  await sleep(downMs);
  await cluster.startServer();

  await global.printed(/the ledger is a new one/);
  expect((await cluster.haggle(["run", "--", "true"])).code).toBe(0);
  await global.printed(/the ledger does not know a job whose tasks are spared/);
  const { stderr } = await cluster.haggle(["jobs"]);
  for (const job of [kept, unwanted]) expect(stderr).toMatch(`does not know job ${job}, but nodes have 1 running task`);
  const pids = marksIn(cluster, "lasting").map(({ pid }) => pid);
  expect(pids.map(isAlive)).toEqual([true, true]);

  expect((await cluster.haggle(["cancel", unwanted])).code).toBe(0);
  await until(() => !isAlive(pids[1]));
  expect(isAlive(pids[0])).toBe(true);
  touch(cluster, "end");
  await until(async () => /0 running tasks and 1 result/.test((await cluster.haggle(["jobs"])).stderr));
});
