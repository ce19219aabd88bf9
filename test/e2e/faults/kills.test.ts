import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { isFinal, ledgerKeys } from "../../../protocol/ledger/records.ts";
import { streams } from "../../../runtime/nats/streams.ts";
import { until } from "../../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../../support/nats.ts";
import { requires } from "../../support/requires.ts";
import { recordingWatch } from "../../support/samples.ts";
import { expectSuccess, HEARTBEAT_MS, IS_FULL_SIZE, mark, marksIn, submit, timingFlags, touch } from "./support.ts";

const TASKS = IS_FULL_SIZE ? 1_000 : 200;
const SLOTS = 4;
const AGENTS = {
  "global-1": "global-master",
  "global-2": "global-master",
  "a-master-1": "local-master",
  "a-master-2": "local-master",
  "a-broker-1": "broker",
  "a-node-1": "node",
  "a-node-2": "node",
};

test("every task gets one result while each role, and one NATS server of three, is killed", async (context) => {
  requires(context, hasOpenssl, "openssl");
  const cluster = await SecureCluster.start({ servers: 3 });
  onTestFinished(() => cluster.stop());
  const flags = [...timingFlags(cluster), "--cpu", SLOTS / 2, "--task-user", process.getuid()];
  const running = {};
  const start = async (name) => {
    running[name] = await cluster.startAgent(["--role", AGENTS[name], "--name", name, ...flags]);
  };
  await Promise.all(Object.keys(AGENTS).map(start));
  const { ledger, link } = await cluster.connect("agent");
  const journal = recordingWatch(ledger, ledgerKeys.journal("default"));
  const job = await submit(cluster, ["--count", TASKS], `${mark("starts")}; [ -e hurry ] || sleep 0.5`);
  const startsSince = (timeMs) => marksIn(cluster, "starts").filter((each) => each.timeMs > timeMs);

  /** The victim stays dead until more tasks have started than can have been on their way. */
  const pauses = {};
  async function measurePause(what, strike, restart) {
    const calmMs = Date.now();
    await until(() => startsSince(calmMs).length > 0, "work to flow");
    const killedMs = Date.now();
    await strike();
    if (IS_FULL_SIZE) await sleep(7 * HEARTBEAT_MS);
    await until(() => startsSince(killedMs).length > 2 * SLOTS, `scheduling to go on without ${what}`, 60_000);
    const times = [killedMs, ...startsSince(killedMs).map(({ timeMs }) => timeMs)].sort((a, b) => a - b);
    pauses[what] = Math.max(...times.slice(1).map((timeMs, index) => timeMs - times[index])) / 1000;
    await restart();
  }
  const killAgent = (name) =>
    measurePause(
      AGENTS[name],
      () => running[name].kill(),
      () => start(name),
    );

  await killAgent((await cluster.json(["queues"]))[0].master);
  await killAgent((await ledger.read(ledgerKeys.cellLease("a"))).record.holder);
  await killAgent("a-broker-1");
  await killAgent("a-node-1");
  const journalLeader = async () => {
    const ask = () => link.manager.streams.info(streams.journal).catch(() => undefined);
    return Number((await until(async () => (await ask())?.cluster.leader)).at(-1)) - 1;
  };
  const killed = await journalLeader();
  await measurePause(
    "NATS leader",
    () => cluster.servers[killed].kill(),
    () => cluster.startServer(killed),
  );
  if (IS_FULL_SIZE) {
    // As when its machine loses power, nothing tells its peers and clients.
    await sleep(10_000);
    const frozen = cluster.servers[await journalLeader()];
    await measurePause(
      "NATS leader, frozen",
      () => frozen.signal("SIGSTOP"),
      () => frozen.signal("SIGCONT"),
    );
  }
  touch(cluster, "hurry");
  console.info("Longest gap between starts of half-second tasks, in seconds:", pauses);

  await expectSuccess(cluster, job, TASKS);
  const starts = marksIn(cluster, "starts");
  expect(new Set(starts.map(({ index }) => index)).size).toBe(TASKS);
  expect(new Set(starts.map(({ index, attempt }) => `${index}.${attempt}`)).size).toBe(starts.length);
  console.info(`${starts.length - TASKS} of ${TASKS} tasks were replaced while their node was silent.`);

  // From its first final record on, every record of a task must tell the same result.
  const results = new Map();
  const records = () => journal.seen.flatMap((entry) => entry.record?.tasks ?? []);
  await until(() => new Set(records().flatMap(({ index, state }) => (isFinal(state) ? [index] : []))).size === TASKS);
  for (const { index, state, attempts, stays } of records()) {
    const result = { state, attempts, node: stays.at(-1)?.node, exitCode: stays.at(-1)?.ending?.exitCode };
    if (results.has(index)) expect(result).toEqual(results.get(index));
    else if (isFinal(state)) results.set(index, result);
  }
}, 400_000);
