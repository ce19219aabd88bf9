import { describe, expect, test } from "vitest";
import { clientOn } from "../../client/client.ts";
import { ClusterError, InputError } from "../../client/index.ts";
import { drainNode } from "../../client/moves.ts";
import { pickJob } from "../../client/resolve.ts";
import { limits } from "../../protocol/limits.ts";
import { NOTHING, nodeView, scriptedCluster, summary } from "./support.ts";

function setUp({ pendingTasks = 0, ...answers } = {}) {
  const world = scriptedCluster({
    ClusterQuery: () => ({
      type: "ClusterResponse",
      cells: [{ name: "a" }],
      queues: [{ name: "default" }, { name: "physics" }],
      globalMasters: [],
    }),
    NodesQuery: () => ({ type: "NodesResponse", nodes: [nodeView()], total: 1 }),
    QueueQuery: () => ({
      type: "QueueResponse",
      master: "g",
      use: NOTHING,
      capacity: NOTHING,
      runningTasks: 0,
      pendingTasks,
    }),
    JobsQuery: () => ({ type: "JobsResponse", jobs: [], total: 0 }),
    ...answers,
  });
  return Object.assign(world, { client: clientOn(world.cluster) });
}

describe("submitting", () => {
  test("a write whose answer is lost is repeated, and stores one job", async () => {
    const { client, records, writeFaults } = setUp();
    writeFaults.push({ status: "unknown" });
    const job = await client.submit({ command: "true" });
    expect([...records.values()].map(({ record }) => record.job.id)).toEqual([job.id]);
  });

  test("a ledger that stays silent gives an error that says the job may be stored", async () => {
    const { client, writeFaults } = setUp();
    writeFaults.push(...Array(50).fill({ status: "unknown" }));
    await expect(client.submit({ command: "true" }, { key: "k" })).rejects.toThrow(/may or may not .* the same key/);
  });

  test("a key gives the same job again, whatever the order of its variables", async () => {
    const { client, records } = setUp();
    const first = await client.submit({ command: "true", env: { A: "1", B: "2" } }, { key: "k" });
    const again = await client.submit({ env: { B: "2", A: "1" }, command: "true" }, { key: "k" });
    const other = await client.submit({ command: "true", env: { A: "1", B: "2" } }, { key: "l" });
    expect(again.id).toBe(first.id);
    expect(other.id).not.toBe(first.id);
    expect(records.size).toBe(2);
  });

  test("a key that belongs to a different job is refused", async () => {
    const { client } = setUp();
    const { id } = await client.submit({ command: "true" }, { key: "k" });
    await expect(client.submit({ command: "false" }, { key: "k" })).rejects.toThrow(`already belongs to job ${id}`);
  });

  test("it needs no master", async () => {
    const { client, records } = setUp({ ClusterQuery: undefined, QueueQuery: undefined });
    await client.submit({ command: "true" });
    expect(records.size).toBe(1);
  });

  test("after the first, a job costs one write and no question", async () => {
    const { client, asked } = setUp();
    for (let count = 0; count < 20; count++) await client.submit({ duration: 0 });
    expect(asked.map(({ message }) => message.type)).toEqual(["QueueQuery"]);
  });

  test.each([
    [{ command: "true", queue: "phisics" }, 'queue: there is no queue phisics; did you mean "physics"?'],
    [{ command: "true", after: ["nobody"] }, "after[0]: no job has the name or id nobody"],
    [{ command: "true", count: limits.tasksPerJob + 1 }, "count: "],
    [{ command: ["echo", ...Array(4).fill("x".repeat(limits.jobBytes / 4))] }, "the limit is 256Ki"],
    [{ comand: "true" }, 'comand: unknown key; did you mean "command"?'],
  ])("bad input is refused before anything is stored: %#", async (job, message) => {
    const { client, records } = setUp();
    const error = await client.submit(job).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InputError);
    expect(error.message).toContain(message);
    expect(records.size).toBe(0);
  });

  test("a full queue refuses, counting what this client has just added", async () => {
    const { client } = setUp({ pendingTasks: limits.waitingTasksPerQueue - 10 });
    await client.submit({ command: "true", count: 10 });
    await expect(client.submit({ command: "true" })).rejects.toThrow("queue default is full: 10,000,000 tasks");
  });
});

describe("asking", () => {
  test("a command is repeated with one id, through loss, until it is done", async () => {
    const reports = [undefined, { done: false }, { done: true }];
    const { cluster, asked } = setUp({
      DrainCommand: () => {
        const report = reports.shift();
        return report && { type: "MoveReport", moves: [], ...report };
      },
    });
    await drainNode(cluster, "n1", false);
    const ids = asked.filter(({ to }) => to === "n1").map(({ id }) => id);
    expect(ids).toEqual(Array(3).fill(ids[0]));
  });

  test("silence names who is silent", async () => {
    const { client } = setUp({ JobsQuery: undefined });
    await expect(client.jobs()).rejects.toThrow("the master of queue default did not answer within 600ms");
  });

  test("closing ends a wait that nobody answers", async () => {
    const { client } = setUp();
    const waiting = (await client.submit({ command: "true" })).wait();
    client.close();
    await expect(waiting).rejects.toThrow(ClusterError);
  });

  test("a job that its master has not read yet is waited for", async () => {
    const jobs = [undefined, undefined, summary()];
    const { client } = setUp({ JobQuery: () => ({ type: "JobResponse", job: jobs.shift(), tasks: [], more: false }) });
    const { tasks } = await (await client.submit({ command: "true" })).status();
    expect(tasks).toEqual([{ index: 0, state: "pending", node: null, attempts: 0, exitCode: null, reason: null }]);
  });
});

describe("finding a job", () => {
  const old = summary({ id: "abc1", name: "web", state: "cancelled" });
  const live = summary({ id: "abc2", name: "web" });

  test("an id comes before a name, and a name before the start of an id", () => {
    expect(pickJob("abc1", [summary({ id: "x", name: "abc1" }), old])).toBe(old);
    expect(pickJob("web", [summary({ id: "web123" }), old])).toBe(old);
  });

  test("a shared name means its one unfinished job", () => {
    expect(pickJob("web", [old, live])).toBe(live);
  });

  test("anything else that fits several is refused, with their ids", () => {
    expect(() => pickJob("abc", [old, live])).toThrow("abc1 (cancelled), abc2 (running)");
    expect(() => pickJob("web", [live, { ...live, id: "abc3" }])).toThrow("fits several jobs");
    expect(() => pickJob("web", [old, { ...old, id: "abc3" }])).toThrow("fits several jobs");
  });
});

test("a warning about a job is heard once, however often it is submitted", async () => {
  const { client, notices } = setUp();
  for (let count = 0; count < 2; count++) await client.submit({ duration: 0, constraints: "ghz >= 2.5" });
  expect(notices).toEqual([expect.stringContaining("number(ghz)")]);
});
