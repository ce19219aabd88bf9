import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { RELEASE } from "../../protocol/compat/release.ts";
import {
  expectEachOnce,
  expectSuccess,
  isAlive,
  mark,
  marksIn,
  submit,
  touch,
  waitFor,
} from "../e2e/faults/support.ts";
import { HAGGLE, until } from "../support/cluster.ts";
import { freePort, hasOpenssl, SecureCluster } from "../support/nats.ts";
import { buildFirstRelease, hasFirstRelease } from "../support/release.ts";
import { requires } from "../support/requires.ts";

const LONG = { timeout: 360_000 };
const NODE = ["--role", "node", "--cpu", 2, "--label", "ghz=2.5", "--task-user", process.getuid()];
const ROLES = {
  global: ["--role", "global-master"],
  master: ["--role", "local-master"],
  broker: ["--role", "broker"],
  n1: NODE,
  n2: NODE,
};
const MASTERS = ["global", "master", "broker"];
const NODES = ["n1", "n2"];
/** As a version, 2.5 is below 2.45. So an agent that stripped the new part would find that no node fits. */
const NEW_JOB = ["--cpu", 0.1, "--constraint", "number(ghz) > 2.45"];

/** A cluster that release 0.1.0 has set up and started, with one process for each agent. */
async function startOldCluster(context) {
  requires(context, hasOpenssl && hasFirstRelease, "openssl and the git history");
  const release = buildFirstRelease();
  const old = { program: join(release, "dist/bin/haggle.js") };
  const cluster = new SecureCluster();
  context.onTestFinished(() => cluster.stop());
  const folder = join(cluster.folder, "init");
  const init = await cluster.haggle(["init", "--host", `127.0.0.1:${await freePort()}`, folder], old);
  expect(init.code, init.stderr).toBe(0);
  const credentials = { agent: join(folder, "agent.creds"), submitter: join(folder, "submitter.creds") };
  cluster.files = { serverFolders: [join(folder, "nats-1")], credentials };
  cluster.env.HAGGLE_CREDS = credentials.submitter;
  await cluster.startServer();

  // Long enough for a process to restart within its lease on a busy machine.
  writeFileSync(join(cluster.folder, "timing.yaml"), "timing: { heartbeat: 4s }\n");
  const agents = {};
  const start = async (name, options) => {
    await agents[name]?.kill("SIGTERM");
    const flags = ["--name", name, "--metrics", "off", "--config", "timing.yaml"];
    agents[name] = await cluster.startAgent([...ROLES[name], ...flags], options);
  };
  await Promise.all(Object.keys(ROLES).map((name) => start(name, old)));
  return { cluster, old, release, agents, start };
}

test.for([
  ["masters first", [...MASTERS, ...NODES]],
  ["nodes first", [...NODES, ...MASTERS.toReversed()]],
])("a rolling upgrade, %s, restarts no task and changes no result", LONG, async ([, order], context) => {
  const { cluster, old, release, agents, start } = await startOldCluster(context);
  const done = await submit(
    cluster,
    ["--count", 2, "--cpu", 0.1],
    "echo result $HAGGLE_TASK_INDEX; exit $HAGGLE_TASK_INDEX",
    old,
  );
  await cluster.haggle(["wait", done], old);
  const result = await cluster.json(["status", done], old);
  const lasting = await Promise.all(
    ["replace", "stop", "wait"].map((mode) =>
      submit(
        cluster,
        ["--cpu", 0.2, "--on-disconnect", mode],
        `${mark("lasting")}; ${waitFor("end")}; echo ${mode}`,
        old,
      ),
    ),
  );
  await until(() => marksIn(cluster, "lasting").length === 3);
  // Two run at a time, and one more is let go after each step. So some wait, start and end under every mix.
  const count = order.length + 3;
  const script = `${mark("starts")}; ${waitFor("go-$HAGGLE_TASK_INDEX")}; echo step $HAGGLE_TASK_INDEX`;
  const stepped = await submit(cluster, ["--count", count, "--cpu", 1.1], script, old);
  await until(() => marksIn(cluster, "starts").length === 2);

  for (const [step, name] of order.entries()) {
    await start(name);
    touch(cluster, `go-${step}`);
    await until(() => marksIn(cluster, "starts").length === step + 3, `a start after the upgrade of ${name}`);
    const listings = await Promise.all([old, {}].map((options) => cluster.json(["nodes"], options)));
    for (const nodes of listings) expect(nodes.map((node) => node.name)).toEqual(NODES);
  }
  expect((await cluster.json(["nodes"])).map((node) => node.release)).toEqual([RELEASE, RELEASE]);
  expect(marksIn(cluster, "lasting").map(({ pid }) => isAlive(pid))).toEqual([true, true, true]);

  for (let step = order.length; step < count; step++) touch(cluster, `go-${step}`);
  touch(cluster, "end");
  const tasks = [await expectSuccess(cluster, stepped, count)];
  for (const job of lasting) tasks.push(await expectSuccess(cluster, job, 1));
  expect(tasks.flat().map(({ attempts }) => attempts)).toEqual(Array(count + 3).fill(1));
  expectEachOnce(marksIn(cluster, "starts"), count);
  expect(marksIn(cluster, "lasting")).toHaveLength(3);
  for (const options of [old, {}]) {
    expect(await cluster.json(["status", done], options)).toMatchObject({ state: "failed", tasks: result.tasks });
    expect((await cluster.haggle(["logs", done], options)).stdout).toBe("result 0\nresult 1\n");
    expect((await cluster.haggle(["logs", lasting[2]], options)).stdout).toBe("wait\n");
  }

  const ran = await cluster.haggle(["run", "--", "sh", "-c", "echo from the old command; exit 7"], old);
  expect(ran).toMatchObject({ code: 7, stdout: "from the old command\n" });
  const { connect } = await import(join(release, "dist/client/index.js"));
  const client = await connect({ creds: cluster.files.credentials.submitter });
  context.onTestFinished(() => client.close());
  const [quick, endless] = await Promise.all([
    client.submit({ command: "true" }),
    client.submit({ duration: "forever" }),
  ]);
  await endless.cancel();
  expect([(await quick.wait()).state, (await endless.wait()).state]).toEqual(["succeeded", "cancelled"]);
  expect(await client.nodes()).toHaveLength(2);
  for (const agent of Object.values(agents)) expect(agent.stderr).not.toMatch(/"level":"error"|dropped a message/);
});

test("a job that needs something new is never run, stripped or stopped by an old agent", LONG, async (context) => {
  const { cluster, old, agents, start } = await startOldCluster(context);
  const script = `${mark("starts")}; ${waitFor("end")}`;
  const refused = await cluster.haggle(["run", "--detach", ...NEW_JOB, "--", "true"]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/requires decimal-constraints.*0\.1\.0/) });

  // With no master to ask, the client stores it. The old master then leaves it alone.
  await agents.global.kill("SIGTERM");
  const job = await submit(cluster, ["--count", 2, ...NEW_JOB], script);
  await start("global", old);
  expect((await cluster.haggle(["run", "--", "true"], old)).code).toBe(0);

  const verdicts = async () =>
    (await cluster.json(["why", job])).nodes.map(({ verdict, reason }) => `${verdict}: ${reason}`);
  const tooOld = expect.stringMatching(/^never: .*too old.*decimal-constraints/);
  await start("global");
  await start("n2");
  // The old master of the cell would strip it on its way to the new node.
  expect(await verdicts()).toEqual([tooOld, tooOld]);
  expect(marksIn(cluster, "starts")).toEqual([]);
  await start("master");
  await until(() => marksIn(cluster, "starts").length === 2);
  expect(marksIn(cluster, "starts").map(({ node }) => node)).toEqual(["n2", "n2"]);
  await until(async () => (await cluster.json(["nodes"])).length === 2);
  expect((await cluster.json(["nodes"])).map(({ release }) => release)).toEqual(["0.1.0", RELEASE]);
  expect((await cluster.json(["jobs"], old)).map((each) => each.job)).toContain(job);

  // An old master that comes back must not take the tasks for strays.
  await agents.global.kill("SIGTERM");
  const returned = cluster.spawnAgent([...ROLES.global, "--name", "global", "--metrics", "off"], old);
  await returned.printed(/upgrade this agent/);
  await sleep(1_000);
  await returned.kill("SIGTERM");
  expect(marksIn(cluster, "starts").map(({ pid }) => isAlive(pid))).toEqual([true, true]);
  await start("global", { program: HAGGLE });
  touch(cluster, "end");
  await expectSuccess(cluster, job, 2);
  expectEachOnce(marksIn(cluster, "starts"), 2);
});
