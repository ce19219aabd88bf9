import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { subjects } from "../../protocol/wire/subjects.ts";
import { readOutputTail, storeOutputTail } from "../../runtime/nats/output-tails.ts";
import { readTrace, TraceRecorder } from "../../runtime/nats/trace.ts";
import { until } from "../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../support/nats.ts";
import { requires } from "../support/requires.ts";
import { heartbeat, jobRecord } from "../support/samples.ts";

let cluster;
let agent;
let viewer;
beforeAll(async () => {
  if (!hasOpenssl) return;
  cluster = await SecureCluster.start();
  agent = await cluster.makeStreams();
  viewer = await cluster.connect("viewer");
});
beforeEach((context) => requires(context, hasOpenssl, "openssl"));
afterAll(() => cluster?.stop());

const about = (job) => ({ from: "global-1", to: "@master/a", id: "n1", message: { type: "ForceResponse", job } });

async function record(envelopes, recorder = new TraceRecorder(agent.link)) {
  for (const envelope of envelopes) recorder.record(envelope, "a-master-1");
  recorder.flush();
  await agent.link.settle();
}

async function read(options) {
  const records = [];
  for await (const each of readTrace(viewer.link, options)) records.push(each);
  return records;
}

/** The stream stores what it is sent a moment later. */
const readUntil = (check, options) => until(() => read(options).then((records) => check(records) && records));

test("a viewer reads what agents received, without secrets, clients' questions or, unless asked, upkeep", async () => {
  const { task: spec } = jobRecord("j1", { env: { TOKEN: "hunter2" } }).job.spec;
  const message = { type: "LaunchRequest", job: "j1", spec, placement: "match", short: false, launches: [] };
  const question = { from: "client", to: "x", message: { type: "ClusterQuery" } };
  await record([about("j1"), heartbeat("a-master-1"), question, { ...about("j1"), message }]);

  const all = await readUntil(({ length }) => length >= 3, { routine: true });
  expect(all.map(({ type }) => type)).toEqual(["ForceResponse", "Heartbeat", "LaunchRequest"]);
  expect(all[0]).toMatchObject({ from: "global-1", to: "a-master-1", id: "n1", about: [{ job: "j1" }] });
  expect(Math.abs(all[0].time - Date.now() / 1000)).toBeLessThan(60);
  expect(JSON.stringify(all)).toContain("TOKEN");
  expect(JSON.stringify(all)).not.toContain("hunter2");
  expect((await read()).map(({ type }) => type)).toEqual(["ForceResponse", "LaunchRequest"]);
});

test("a flood is recorded in part, and the rest is counted", async () => {
  await record(Array(30_000).fill(about("flood")));
  const floodIn = (records) => records.filter((each) => each.about[0]?.job === "flood").length;
  await readUntil(floodIn);
  let omitted = 0;
  const recorded = floodIn(await read({ onOmitted: (count) => (omitted += count) }));
  expect(recorded).toBeLessThan(10_000);
  expect(recorded + omitted).toBe(30_000);
});

test("a stored tail can be read by a viewer, and only for its own stay", async () => {
  const stay = { job: "j1", index: 0, attempt: 1, move: 0 };
  const tail = { stdout: { data: Buffer.from([0, 255, 10]), offset: 7 }, stderr: { data: Buffer.alloc(0), offset: 0 } };
  await storeOutputTail(agent.link, stay, tail);
  const { stdout, stderr } = await readOutputTail(viewer.link, stay);
  expect([[...stdout.data], stdout.offset, stderr.data.length]).toEqual([[0, 255, 10], 7, 0]);
  expect(await readOutputTail(viewer.link, { ...stay, attempt: 2 })).toBeUndefined();
});

test("a follower gets each new record once, past rubbish and across a restart of the server", async () => {
  const stop = new AbortController();
  const jobs = [];
  const following = (async () => {
    for await (const each of readTrace(viewer.link, { follow: true, signal: stop.signal }))
      jobs.push(each.about[0]?.job);
  })();
  agent.link.publish(subjects.trace("work"), Buffer.from("rubbish"));
  await record([about("before")]);
  await until(() => jobs.includes("before"));
  await cluster.servers[0].kill();
  await cluster.startServer();
  await until(() => agent.link.manager.streams.info("HAGGLE_TRACE").catch(() => false));
  await record([about("after")]);
  await until(() => jobs.includes("after"));
  stop.abort();
  await following;
  expect(jobs.filter((job) => job === "before" || job === "after")).toEqual(["before", "after"]);
});
