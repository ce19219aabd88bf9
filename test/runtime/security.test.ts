import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { connect } from "@nats-io/transport-node";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { ledgerKeys } from "../../protocol/ledger/records.ts";
import { encodeFrame } from "../../protocol/wire/codec.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { openConnection } from "../../runtime/connection.ts";
import { newCredentials, readCredentials, writeCredentials } from "../../runtime/credentials.ts";
import { isForbidden } from "../../runtime/nats/failures.ts";
import { SERVER_CERTIFICATE_NAME } from "../../runtime/nats/link.ts";
import { streams } from "../../runtime/nats/streams.ts";
import { initCluster } from "../../runtime/server/init.ts";
import { until } from "../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../support/nats.ts";
import { requires } from "../support/requires.ts";
import {
  cancelRecord,
  heartbeat,
  jobRecord,
  journalRecord,
  queueRecord,
  recordingWatch,
  write,
} from "../support/samples.ts";

let cluster;
let agent;
let submitter;
let viewer;
beforeAll(async () => {
  if (!hasOpenssl) return;
  cluster = await SecureCluster.start();
  agent = await cluster.makeStreams();
  submitter = await cluster.connect("submitter");
  viewer = await cluster.connect("viewer");
});
beforeEach((context) => requires(context, hasOpenssl, "openssl"));
afterAll(() => cluster?.stop());

/** After this, whatever anyone sent has arrived. */
async function settle() {
  for (const { bus, link } of [agent, submitter, viewer, agent, submitter, viewer]) {
    bus.flush();
    await link.settle();
  }
}

async function typesArriving(address, send) {
  const types = [];
  const cancel = agent.bus.listen(address, ({ message }) => types.push(message.type));
  await settle();
  send();
  await settle();
  cancel();
  return types.sort();
}

const query = { type: "ClusterQuery" };
const command = { type: "DrainCommand", undo: false };
const answer = { type: "MoveReport", done: true, moves: [] };
const ONE_OF_EACH_AUDIENCE = [heartbeat("").message, query, command, answer];

test("only their owner can read what init writes", () => {
  const folder = join(cluster.folder, "init");
  const paths = [".", ...readdirSync(folder, { recursive: true })];
  expect(paths).toEqual(expect.arrayContaining(["agent.creds", "viewer.creds", join("nats-1", "server.key")]));
  expect(paths.filter((path) => statSync(join(folder, path)).mode & 0o077)).toEqual([]);
});

test("a client with no credentials, or another cluster's key, is refused", async () => {
  const { servers, authority } = readCredentials(cluster.files.credentials.viewer);
  const trusting = connect({ servers, tls: { ca: authority, servername: SERVER_CERTIFICATE_NAME } });
  await expect(trusting).rejects.toThrow(/Authorization Violation/i);
  await expect(openConnection({ server: servers[0] })).rejects.toThrow(/Give --creds/);
  const creds = join(cluster.folder, "stranger.creds");
  writeCredentials(creds, newCredentials("agent", servers, authority));
  await expect(openConnection({ creds })).rejects.toThrow(/refused these credentials/);
});

test("a client does not talk to a server of another cluster", async () => {
  const { credentials } = initCluster(join(cluster.folder, "other"), cluster.addresses, "data");
  await expect(openConnection({ creds: credentials.submitter })).rejects.toThrow(/no secure connection/);
});

test.for([
  ["agent", ["ClusterQuery", "DrainCommand", "Heartbeat", "MoveReport"]],
  ["submitter", ["ClusterQuery", "DrainCommand"]],
  ["viewer", ["ClusterQuery"]],
])("what the %s sends reaches an agent only if it is %j", async ([access, allowed]) => {
  const { bus } = { agent, submitter, viewer }[access];
  const send = () => {
    for (const message of ONE_OF_EACH_AUDIENCE) bus.send({ from: "x", to: "a-node-1", message });
  };
  expect(await typesArriving("a-node-1", send)).toEqual(allowed);
});

test("an agent's message on a query's subject is counted and dropped", async () => {
  const before = agent.bus.counts.dropped;
  const frame = encodeFrame(ONE_OF_EACH_AUDIENCE.map((message) => ({ from: "x", to: "a-node-1", message })));
  const send = () => viewer.link.publish(subjects.message("query", "a-node-1"), frame);
  expect(await typesArriving("a-node-1", send)).toEqual(["ClusterQuery"]);
  expect(agent.bus.counts.dropped - before).toBe(3);
});

test("a client that listens at an agent's address hears only answers", async () => {
  const heard = [];
  for (const { bus } of [submitter, viewer]) bus.listen("a-node-2", ({ message }) => heard.push(message));
  await settle();
  for (const message of ONE_OF_EACH_AUDIENCE) agent.bus.send({ from: "x", to: "a-node-2", message });
  await settle();
  expect(heard).toEqual([answer, answer]);
});

test("a viewer cannot submit or cancel, and a submitter can write no decision of a master", async () => {
  const denied = (access) => ({
    status: "refused",
    detail: expect.stringContaining(`permission denied: a ${access}'s`),
  });
  expect(await write(viewer.ledger, jobRecord("v1"), 0)).toEqual(denied("viewer"));
  expect(await write(viewer.ledger, cancelRecord("default", "v1"), 0)).toEqual(denied("viewer"));
  expect(await write(submitter.ledger, journalRecord("default", "w"))).toEqual(denied("submitter"));
  const lease = {
    kind: "cell-lease",
    cell: "a",
    term: 1,
    holder: "x",
    incarnation: "1",
    heartbeatMs: 1,
    vacant: false,
  };
  expect(await write(submitter.ledger, lease)).toEqual(denied("submitter"));
  expect(await write(viewer.ledger, queueRecord("q"))).toEqual(denied("viewer"));
  expect((await write(submitter.ledger, queueRecord("q"))).status).toBe("written");
  const { revision } = await write(submitter.ledger, jobRecord("s1"), 0);
  const current = { revision, record: jobRecord("s1") };
  expect(await write(submitter.ledger, jobRecord("s1"), 0)).toEqual({ status: "conflict", current });
  expect(await new Promise((done) => submitter.ledger.erase(ledgerKeys.job("default", "s1"), undefined, done))).toBe(
    false,
  );
});

test("a viewer cannot read a job, and no client can read a journal or make a consumer", async () => {
  await write(submitter.ledger, jobRecord("s2", { env: { TOKEN: "secret" } }), 0);
  await expect(viewer.ledger.read(ledgerKeys.job("default", "s2"))).rejects.toSatisfy(isForbidden);
  await write(agent.ledger, queueRecord("public"));
  for (const { ledger, link } of [submitter, viewer]) {
    expect((await ledger.read(ledgerKeys.queue("public"))).record).toEqual(queueRecord("public"));
    await expect(ledger.read(ledgerKeys.journal("default"))).rejects.toSatisfy(isForbidden);
    await expect(link.manager.consumers.add(streams.work, { ack_policy: "none" })).rejects.toSatisfy(isForbidden);
    await expect(link.nats.request(subjects.transfer("a-node-1"))).rejects.toSatisfy(isForbidden);
  }
});

test("the reply to a client's request cannot land in the ledger", async () => {
  const { revision } = await write(agent.ledger, queueRecord("target"));
  for (const { link } of [submitter, viewer]) {
    const reply = subjects.ledgerKey(ledgerKeys.queue("target"));
    link.nats.publish(`${subjects.clientApi}.STREAM.INFO.${streams.work}`, undefined, { reply });
    await link.manager.streams.info(streams.work);
  }
  await settle();
  expect(await agent.ledger.read(ledgerKeys.queue("target"))).toEqual({ revision, record: queueRecord("target") });
});

test("a watch names rubbish in an inbox, and a record that belongs under another key", async () => {
  const subject = (job) => subjects.ledgerKey(ledgerKeys.job("dirty", job));
  await submitter.link.stream.publish(subject("a"), Buffer.from("rubbish"));
  await submitter.link.stream.publish(subject("b"), ledgerFormat.encode(journalRecord("dirty", "forged")));
  await submitter.link.stream.publish(subject("c"), Buffer.from([0x92, 99, 0xc0]));
  await write(submitter.ledger, cancelRecord("dirty", "d"));
  const watch = recordingWatch(agent.ledger, ledgerKeys.inbox("dirty"));
  await until(watch.isCaughtUp);
  watch.cancel();
  const unreadable = (job, problem) => ({ key: ledgerKeys.job("dirty", job), problem: expect.stringMatching(problem) });
  expect(watch.seen).toMatchObject([
    unreadable("a", /not MessagePack/),
    unreadable("b", /another record's key/),
    unreadable("c", /a later release/),
    { record: cancelRecord("dirty", "d") },
    "caught up",
  ]);
});
