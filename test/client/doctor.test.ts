import { expect, test } from "vitest";
import { formatReport } from "../../cli/output/findings.ts";
import { judgeMasters, judgeNodes, judgeQueues } from "../../client/doctor/agents.ts";
import { checkStateFolder, judgeCertificate, judgeClock, judgeNodejs } from "../../client/doctor/machine.ts";
import { judgeDurability, judgeReplicas, judgeRoom, judgeServers } from "../../client/doctor/servers.ts";
import { issueCertificates } from "../../runtime/server/certificates.ts";
import { hasOpenssl } from "../support/nats.ts";
import { requires } from "../support/requires.ts";

const DAY_MS = 86_400_000;
const said = (verdicts) => [verdicts].flat().map(({ status, summary }) => `${status}: ${summary}`);
const report = (name, data, ver = "2.14.10") => ({ server: { name, ver }, data });
const healthy = (name, ver) => report(name, { status: "ok" }, ver);

test("certificates get a warning two months before they expire", (context) => {
  requires(context, hasOpenssl, "openssl");
  const { authority } = issueCertificates([]);
  const statusAfter = (days) => judgeCertificate(authority, Date.now() + days * DAY_MS).status;
  expect([-1, 1, 3580, 3600, 3651].map(statusAfter)).toEqual(["failure", "ok", "ok", "warning", "failure"]);
  expect(judgeCertificate("junk", Date.now()).summary).toContain("damaged");
});

test("a clock that is off gets a warning, and a slow answer does not", () => {
  const at = (serverMs) => ({
    server: { name: "n", time: new Date(serverMs).toISOString() },
    askedAtMs: 60_000,
    answeredAtMs: 70_000,
  });
  expect([0, 61_000, 75_000].flatMap((ms) => said(judgeClock([at(ms)])))).toEqual([
    "warning: It is 1m ahead of that of NATS server n.",
    "ok: within 2s of NATS's",
    "warning: It is 5s behind that of NATS server n.",
  ]);
});

test("an old Node.js and a state folder under a file are failures", async () => {
  expect(["18.20.0", "20.0.0", "100.1.0"].map((version) => judgeNodejs(version).status)).toEqual([
    "failure",
    "ok",
    "ok",
  ]);
  expect(said(await checkStateFolder(`${process.execPath}/state`))).toEqual([
    `failure: ${process.execPath} is not a folder.`,
  ]);
});

test("each server is judged by its own version, settings and room", () => {
  const store = (name, storage, sync_always) => report(name, { storage, config: { max_storage: 1000, sync_always } });
  const health = [healthy("a", "2.10.4"), healthy("b", "2.12.8"), healthy("c")];
  const facts = {
    isAgent: true,
    isClustered: true,
    expectedCount: 3,
    health,
    stores: [store("a", 900, true), store("b", 1)],
  };
  expect(said(judgeServers(facts))).toEqual([
    expect.stringMatching(/^failure: a: NATS 2.10.4/),
    expect.stringMatching(/^warning: b: NATS 2.12.8/),
  ]);
  expect(said(judgeDurability(facts))).toEqual([expect.stringMatching(/^warning: b acknowledges writes before/)]);
  expect(said(judgeRoom(facts))).toEqual([
    expect.stringMatching(/^warning: a is 90% full/),
    expect.stringMatching(/^warning: The nats.conf of c is of release 0.1.0/),
  ]);
});

test("a replica is reported when it is far behind, and not when its stream is merely busy", () => {
  const replicas = [
    { name: "b", lag: 3, active: 0 },
    { name: "c", lag: 5000, active: 0 },
  ];
  const streams = [
    { config: { name: "J", num_replicas: 3 }, cluster: { leader: "a", replicas } },
    { config: { name: "I", num_replicas: 1 }, cluster: {} },
  ];
  expect(said(judgeReplicas(true, streams))).toEqual([
    "failure: No server leads I.",
    "warning: There are fewer than 3 copies of I.",
    "warning: The copy on c is 5,000 records behind.",
  ]);
});

test("a cell that has lost its master is a failure, until it looks retired", () => {
  const held = (cell, ageMs) => ({ lease: { cell, holder: "m", heartbeatMs: 2000, vacant: false }, ageMs });
  const cellLeases = [held("a", 100), held("b", 60_000), held("c", 9 * DAY_MS)];
  expect(said(judgeMasters({ globalLeases: [held(undefined, 0)], cellLeases, unreadable: [] }))).toEqual([
    "failure: Cell b has had no master for 1m; its last was m.",
    "warning: Cell c has had no master for 9d; its last was m.",
  ]);
});

test("sick nodes, stopped queues and unreadable jobs are failures with their causes", () => {
  const sick = { name: "n1", state: "barred", problems: [{ check: "disk", detail: "the disk of /x is full" }] };
  expect(said(judgeNodes({ nodes: [sick, { name: "n2", state: "barred" }], silentCells: [] }))).toEqual([
    "failure: n1 is sick: the disk of /x is full.",
    expect.stringMatching(/^warning: Tasks keep failing on n2/),
  ]);
  const queues = [
    { name: "a", problem: "queue a is stopped; upgrade its master" },
    { name: "b", load: { unreadable: [{ job: "j", problem: "version 9" }] } },
  ];
  expect(judgeQueues(queues)).toMatchObject([
    { status: "failure", summary: "Queue a is stopped.", advice: "Upgrade its master." },
    { status: "failure", summary: expect.stringMatching(/^Job j cannot be read.*version 9/) },
  ]);
});

test("the report wraps to the terminal, keeps commands whole, and shows control characters as text", () => {
  const failed = {
    check: "nodes",
    status: "failure",
    summary: "No word from \x1b[2J.",
    advice: 'Look, or else run "haggle nodes remove NAME".',
  };
  const text = formatReport(
    { machine: [{ check: "nodejs", status: "ok", summary: "22.1.0", advice: null }], cluster: [failed] },
    { columns: 60, hasColors: false },
  );
  expect(text).toBe(`This machine
  ok    Node.js       22.1.0

The cluster
  FAIL  Nodes         No word from \\e[2J.
                      → Look, or else run
                        "haggle nodes remove NAME".

1 failure.`);
});
