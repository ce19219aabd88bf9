import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { readOutputTail } from "../../../runtime/nats/output-tails.ts";
import { until } from "../../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../../support/nats.ts";
import { requires } from "../../support/requires.ts";
import {
  expectEachOnce,
  expectSuccess,
  HEARTBEAT_MS,
  IS_FULL_SIZE,
  mark,
  marksIn,
  submit,
  timingFlags,
  touch,
  waitFor,
} from "./support.ts";

/** Longer than every lease, either way. */
const OUTAGE_MS = IS_FULL_SIZE ? 120_000 : 10 * HEARTBEAT_MS;

test("while NATS is down tasks go on, and afterwards their results and output are recorded", async (context) => {
  requires(context, hasOpenssl, "openssl");
  const cluster = await SecureCluster.start();
  onTestFinished(() => cluster.stop());
  const flags = timingFlags(cluster);
  const [, node] = await Promise.all([
    cluster.startAgent(["--role", "global-master,local-master,broker", ...flags]),
    cluster.startAgent(["--role", "node", "--cpu", 4, ...flags]),
  ]);
  const work = `[ $HAGGLE_TASK_INDEX -lt 2 ] || { ${waitFor("back")}; }`;
  const script = `umask 0; ${mark("starts")}; ${waitFor("down")}; ${work}; echo "done as $(id -un)"; ${mark("ends")}`;
  const job = await submit(cluster, ["--count", 6, "--env", "TOKEN=hunter2"], script);
  const waiting = cluster.spawn(["wait", job]);
  await until(() => marksIn(cluster, "starts").length === 4);
  await cluster.json(["status", job]);

  await cluster.servers[0].kill();
  touch(cluster, "down");
  await Promise.all([sleep(OUTAGE_MS), until(() => marksIn(cluster, "ends").length === 2)]);
  await cluster.startServer();
  const backMs = Date.now();
  await until(() => marksIn(cluster, "starts").length === 6);
  console.info(`New tasks started ${(Date.now() - backMs) / 1000} s after NATS came back.`);
  touch(cluster, "back");

  const tasks = await expectSuccess(cluster, job, 6);
  expect(tasks.map(({ attempts }) => attempts)).toEqual(Array(6).fill(1));
  expectEachOnce(marksIn(cluster, "starts"), 6);
  expect((await waiting.ended).code).toBe(0);

  const { link } = await cluster.connect("viewer");
  await until(() => readOutputTail(link, { job, index: 0, attempt: 1, move: 0 }));
  await node.kill();
  const { stdout } = await cluster.haggle(["logs", job, "--task", 0]);
  expect(stdout).toMatch(process.getuid() === 0 ? /^done as nobody\n$/ : /^done as /);
  const viewer = ["--creds", cluster.files.credentials.viewer];
  const shown = await Promise.all(
    [["status", job, "--json"], ["jobs"], ["trace", "--format", "jsonl"]].map((args) =>
      cluster.haggle([...args, ...viewer]),
    ),
  );
  for (const each of shown) expect(each.stdout, each.stderr).toContain(job);
  for (const each of cluster.started) expect(each.stdout + each.stderr).not.toContain("hunter2");
  const refused = await cluster.haggle(["run", ...viewer, "--wait-for-node", "--", "true"]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("permission denied") });
}, 300_000);
