import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { audienceOf } from "../../protocol/wire/envelope.ts";
import { startDev } from "../support/cluster.ts";
import { simulate } from "../support/simulate.ts";

let cluster: Awaited<ReturnType<typeof startDev>>;
beforeAll(async () => {
  cluster = await startDev(["--nodes", 2, "--cpu", 2, "--memory", "1Gi"]);
});
afterAll(() => cluster?.stop());

const inject = (scenario, ...args) => cluster.haggle(["inject", "-", ...args], { input: JSON.stringify(scenario) });
const isTracedLive = ({ type }) => ["agent", "command"].includes(audienceOf(type));
const linesOf = (name) => readFileSync(join(cluster.folder, name), "utf8").trim().split("\n");

test.each([
  [{ at: "1h", outage: "ledger" }, /steps\[1\].outage: can only be simulated/],
  [{ at: "1h", kill: "a-node-9" }, /steps\[1\].kill: unknown agent "a-node-9"/],
])("%j is refused before anything starts", async (step, message) => {
  const { code, stderr } = await inject({ steps: [{ submit: { duration: "1s" } }, step] });
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(await cluster.json(["jobs"])).toEqual([]);
});

test("one scenario, simulated and injected, gives the same outcomes and kinds of messages", async () => {
  const scenario = {
    cluster: { cells: [{ name: "a", nodes: [{ count: 2, cpu: 2, memory: "1Gi" }] }] },
    steps: [
      { at: "0s", submit: { name: "first", count: 6, duration: "2s" } },
      { at: "0s", submit: { name: "then", duration: "1s", after: "first" } },
      { at: "0s", submit: { name: "flaky", duration: "1s", exitCode: 1 } },
      { at: "0s", submit: { name: "gpu", duration: "1s", constraints: "gpu = yes" } },
      { at: "5s", addNode: { cpu: 2, memory: "1Gi", labels: { gpu: "yes" } } },
      { at: "10s", submit: { name: "web", type: "service", duration: "forever", migration: "restart" } },
      { at: "35s", migrate: { job: "web" } },
      { at: "60s", cancel: "web" },
    ],
    expect: ["jobs.first.succeeded == 6", "jobs.web.moves == 1", "nodeShare.overloaded == 0"],
  };
  const simulated = await simulate(scenario);
  const files = ["--trace", "live.jsonl", "--attempts", "live.csv"];
  const { code, stdout, stderr } = await inject(scenario, "--speed", 10, "--json", ...files);
  expect([code, stderr]).toEqual([0, expect.stringContaining('"nodeShare.overloaded == 0" is not checked')]);
  const live = JSON.parse(stdout);

  expect(live.tasks).toEqual(simulated.summary.tasks);
  expect(live.tasks).toMatchObject({ succeeded: 8, failed: 1, cancelled: 1 });
  const rows = linesOf("live.csv")
    .slice(1)
    .map((line) => line.split(","));
  expect(rows.map((row) => [row[0], row[1], row[7]].join()).sort()).toEqual(
    simulated.attempts.map(({ job, task, outcome }) => [job, task, outcome].join()).sort(),
  );

  const kindsIn = (records) =>
    [
      ...new Set(records.filter((record) => record.about.length > 0 && isTracedLive(record)).map(({ type }) => type)),
    ].sort();
  const kinds = kindsIn(linesOf("live.jsonl").map((line) => JSON.parse(line)));
  expect(kinds).toEqual(kindsIn(simulated.trace));
  expect(kinds).toEqual(expect.arrayContaining(["LaunchRequest", "TaskMigrationRequest", "TaskHandoverRequest"]));
});

test("faults reach the agents of dev, and are undone", async () => {
  const { code, stdout } = await inject({
    steps: [
      { submit: { name: "real", command: ["sleep", "1"], constraints: "node = a-node-1" } },
      { at: "0.5s", crash: "a-node-1", for: "0.2s" },
      { at: "0.5s", partition: "a-broker-1" },
      { at: "0.8s", change: { node: "a-node-2", labels: { disk: "ssd" } } },
    ],
    expect: ["jobs.real.succeeded == 1", "jobs.real.starts == 1", "messages.JoinRequest >= 1"],
  });
  expect([code, stdout]).toEqual([0, expect.stringMatching(/Expectations +3 of 3 met/)]);
  const negotiated = { name: "s", type: "service", duration: "forever", constraints: "disk = ssd" };
  const after = await inject({ steps: [{ submit: negotiated }], expect: "messages.GetCandidateNodesResponse >= 1" });
  expect([after.code, after.stderr]).toEqual([0, expect.stringMatching(/left in the cluster/)]);
});
