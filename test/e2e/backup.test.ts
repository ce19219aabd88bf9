import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterEach, expect, test, vi } from "vitest";
import { ledgerKeys } from "../../protocol/ledger/records.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { BackupFile } from "../../runtime/backup/file.ts";
import { findMarks } from "../../runtime/backup/marks.ts";
import { restore } from "../../runtime/backup/restore.ts";
import { readToEnd } from "../../runtime/nats/stored.ts";
import { streams } from "../../runtime/nats/streams.ts";
import { TestCluster, until } from "../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../support/nats.ts";
import { requires } from "../support/requires.ts";
import { expectSuccess, mark, marksIn, submit, timingFlags, touch, waitFor } from "./faults/support.ts";

/** Of a cluster of release 0.1.0, with two queues and jobs that have succeeded, failed and been cancelled. */
const GOLDEN = fileURLToPath(new URL("../fixtures/format-1.backup", import.meta.url));

let cluster;
afterEach(() => cluster?.stop());

async function startServers(context, servers = 1) {
  requires(context, hasOpenssl, "openssl");
  cluster = await SecureCluster.start({ servers });
}

const asAgent = (...args) => [...args, ...(cluster.files ? ["--creds", cluster.files.credentials.agent] : [])];
const startRoles = (roles, ...flags) =>
  cluster.startAgent(["--role", roles, "--metrics", "off", ...timingFlags(cluster), ...flags]);
const startMasters = () => startRoles("global-master,local-master,broker");
const put = (ledger, record) => new Promise((done) => ledger.write(record, undefined, done));

async function emptyTheStores() {
  await Promise.all(cluster.servers.map((server) => server.kill()));
  for (const folder of cluster.files.serverFolders) rmSync(join(folder, "data"), { recursive: true });
  await Promise.all(cluster.servers.map((_, index) => cluster.startServer(index)));
}

/** Leaves a job that has succeeded, one that has failed, one that runs and one that waits for it. */
async function backUpWithWork() {
  const done = await submit(cluster, [], `${mark("starts")}; echo kept`);
  const failed = await submit(cluster, [], `${mark("starts")}; exit 3`);
  const running = await submit(cluster, ["--count", 2, "--cpu", 0.1], `${mark("starts")}; ${waitFor("end")}`);
  const waiting = await submit(cluster, ["--after", running], mark("starts"));
  const jobs = await until(async () => {
    const all = await cluster.json(["jobs"]);
    return all.map(({ state }) => state).join() === "pending,running,failed,succeeded" && all;
  });
  await until(() => marksIn(cluster, "starts").length === 4);
  await until(async () => (await cluster.json(asAgent("backup", "saved"))).outputTails > 0);
  const results = await Promise.all([done, failed].map(async (job) => [job, await cluster.json(["status", job])]));
  return { done, running, waiting, jobs, results };
}

async function expectRestored({ done, running, waiting, jobs, results }) {
  const outline = (all) => all.map(({ job, state }) => `${job} ${state}`);
  expect(outline(await cluster.json(["jobs"]))).toEqual(outline(jobs));
  for (const [job, result] of results) expect(await cluster.json(["status", job])).toEqual(result);
  expect((await cluster.haggle(["logs", done])).stdout).toBe("kept\n");
  touch(cluster, "end");
  expect(await expectSuccess(cluster, running, 2)).toMatchObject([{ attempts: 1 }, { attempts: 1 }]);
  await expectSuccess(cluster, waiting, 1);
  expect(marksIn(cluster, "starts")).toHaveLength(5);
}

test.for([
  [1, "running"],
  [1, "stopped"],
  [3, "running"],
])(
  "a backup restored into %i empty stores, with masters %s, gives the same jobs and adopts the running tasks",
  { timeout: 120_000 },
  async ([servers, masterState], context) => {
    await startServers(context, servers);
    const [masters] = await Promise.all([startMasters(), startRoles("node", "--task-user", process.getuid())]);
    const before = await backUpWithWork();
    if (masterState === "stopped") await masters.kill("SIGTERM");
    await emptyTheStores();
    if (masterState === "running")
      await until(async () => (await cluster.haggle(["jobs", "--json"])).stdout === "[]\n");
    expect(await cluster.json(asAgent("restore", "saved"))).toMatchObject({ jobs: 4, queues: 1 });
    if (masterState === "stopped") await startMasters();
    await expectRestored(before);
  },
);

test("dev needs no flags for a backup or a restore, and a ledger with jobs is not overwritten", async () => {
  cluster = new TestCluster();
  const flags = ["--nodes", 1, ...timingFlags(cluster)];
  await cluster.startDev(flags);
  const before = await backUpWithWork();
  const refused = await cluster.haggle(["restore", "saved"]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("already holds jobs") });
  await cluster.dev.kill();
  rmSync(join(cluster.home, "dev", "nats"), { recursive: true, maxRetries: 5 });
  await cluster.startDev(flags);
  expect((await cluster.haggle(["restore", "saved"])).stdout).toContain("Restored 4 jobs in 1 queue");
  await expectRestored(before);
});

test("a task that was launched after the backup is adopted", async () => {
  cluster = new TestCluster();
  const flags = ["--nodes", 1, "--cpu", 1, ...timingFlags(cluster)];
  await cluster.startDev(flags);
  const job = await submit(cluster, ["--count", 2], `${mark("starts")}; ${waitFor("end-$HAGGLE_TASK_INDEX")}`);
  await until(() => marksIn(cluster, "starts").length === 1);
  await cluster.json(["backup", "saved"]);
  touch(cluster, "end-0");
  await until(() => marksIn(cluster, "starts").length === 2);
  await cluster.dev.kill();
  rmSync(join(cluster.home, "dev", "nats"), { recursive: true, maxRetries: 5 });
  await cluster.startDev(flags);
  await cluster.json(["restore", "saved"]);
  await until(async () => (await cluster.json(["status", job])).tasks[1]?.state === "running");
  touch(cluster, "end-1");
  await expectSuccess(cluster, job, 2);
  // The node may still hold the first task's result.
  expect(
    marksIn(cluster, "starts")
      .map(({ index }) => index)
      .join(),
  ).toMatch(/^0,1(,0)?$/);
});

test("a restore that was interrupted starts over, and a backup of format 1 gives its jobs and output", async (context) => {
  await startServers(context);
  const { link } = await cluster.connect("agent");
  const backup = await BackupFile.open(GOLDEN);
  const publish = link.stream.publish.bind(link.stream);
  vi.spyOn(link.stream, "publish").mockImplementation((subject, ...rest) =>
    subject.startsWith("haggle.output") ? Promise.reject(new Error("cut off")) : publish(subject, ...rest),
  );
  await expect(restore(link, backup, () => {})).rejects.toThrow("cut off");
  await backup.close();
  expect([...(await findMarks(link)).keys()].sort()).toEqual(["default", "night.ly"]);
  expect((await cluster.haggle(asAgent("backup", "partial"))).stderr).toContain("was interrupted");

  expect(await cluster.json(asAgent("restore", GOLDEN))).toMatchObject({ jobs: 3, queues: 2 });
  await startMasters();
  expect(await cluster.json(["jobs"])).toMatchObject([
    { name: "dropped", state: "cancelled" },
    { name: "broken", state: "failed", queue: "night.ly" },
    { name: "greeting", state: "succeeded" },
  ]);
  expect((await cluster.haggle(["logs", "greeting"])).stdout).toBe("hello\n");
});

test("a restore writes nothing from a damaged file, as a submitter, or beside a master that would not wait", async (context) => {
  await startServers(context);
  const { link, ledger } = await cluster.makeStreams();
  writeFileSync(join(cluster.folder, "cut"), readFileSync(GOLDEN).subarray(0, -40));
  const refusal = (code, text) => ({ code, stderr: expect.stringContaining(text) });
  expect(await cluster.haggle(asAgent("restore", "cut"))).toMatchObject(refusal(2, "cut short or damaged"));
  expect(await cluster.haggle(["restore", GOLDEN])).toMatchObject(refusal(1, "needs an agent's credentials"));
  const lease = { holder: "old", incarnation: "1", heartbeatMs: 60_000, vacant: false, queues: [] };
  await put(ledger, { kind: "global-lease", ...lease });
  expect(await cluster.haggle(asAgent("restore", GOLDEN))).toMatchObject(refusal(1, '"old" runs release 0.1.0'));
  for (const stream of [streams.journal, streams.inbox, streams.output]) {
    expect((await link.manager.streams.info(stream)).state.last_seq).toBe(0);
  }
});

test("records that this release cannot read come back unchanged and in order, and names keep their owners", async (context) => {
  await startServers(context);
  const { link, ledger } = await cluster.makeStreams();
  const node = (name, identity) => ({ kind: "node", cell: "a", name, identity });
  await put(ledger, node("one", "old"));
  await put(ledger, node("two", "old"));
  const batches = Array.from({ length: 300 }, (_, index) => `a later format ${index}`.padEnd(70_000));
  for (const batch of batches) await link.stream.publish(subjects.ledgerKey(ledgerKeys.journal("q")), batch);
  await cluster.json(asAgent("backup", "saved"));

  for (const stream of [streams.journal, streams.registry]) await link.manager.streams.purge(stream);
  await put(ledger, node("two", "new"));
  await cluster.json(asAgent("restore", "saved"));
  const restored = [];
  for await (const { data } of readToEnd(link, streams.journal)) restored.push(Buffer.from(data).toString().trim());
  expect(restored.slice(0, -1)).toEqual(batches.map((batch) => batch.trim()));
  expect((await ledger.read(ledgerKeys.node("a", "one"))).record.identity).toBe("old");
  expect((await ledger.read(ledgerKeys.node("a", "two"))).record.identity).toBe("new");
});
