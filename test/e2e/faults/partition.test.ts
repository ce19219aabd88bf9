import { execFileSync, spawnSync } from "node:child_process";
import { readlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { findNatsServer } from "../../../runtime/server/find.ts";
import { Running, TestCluster, until } from "../../support/cluster.ts";
import { hasOpenssl } from "../../support/nats.ts";
import { requires } from "../../support/requires.ts";
import { isAlive, mark, marksIn, submit, timingFlags } from "./support.ts";

const CORE_ADDRESS = "10.77.0.1";
const EDGE_ADDRESS = "10.77.0.2";

const hasNamespaces = spawnSync("unshare", ["--net", "ip", "link", "add", "type", "veth"]).status === 0;

/** A host with a network of its own, which ends with the cluster's processes. */
async function newHost(cluster) {
  const holder = new Running(["unshare", "--net", "sleep", "600"]);
  cluster.started.push(holder);
  await until(() => readlinkSync(`/proc/${holder.pid}/ns/net`) !== readlinkSync("/proc/self/ns/net"));
  const prefix = ["nsenter", "--net", "--target", String(holder.pid)];
  const ip = (command) => execFileSync(prefix[0], [...prefix.slice(1), "ip", ...command.split(" ")]);
  ip("link set lo up");
  return { pid: holder.pid, prefix, ip };
}

test("a node that is cut off ends a `stop` task before its replacement starts, and a `replace` task on its return", async (context) => {
  requires(context, hasNamespaces && hasOpenssl, "network namespaces, ip and openssl");
  const cluster = new TestCluster();
  onTestFinished(() => cluster.stop());
  const [core, edge] = [await newHost(cluster), await newHost(cluster)];
  core.ip(`link add wire type veth peer name wire netns ${edge.pid}`);
  for (const [host, address] of [
    [core, CORE_ADDRESS],
    [edge, EDGE_ADDRESS],
  ]) {
    host.ip(`address add ${address}/30 dev wire`);
    host.ip("link set wire up");
  }

  expect((await cluster.haggle(["init", "init", "--host", CORE_ADDRESS])).code).toBe(0);
  const server = [...core.prefix, await findNatsServer(console.error), "--config", "nats.conf"];
  cluster.started.push(new Running(server, { cwd: join(cluster.folder, "init", "nats-1") }));
  cluster.env.HAGGLE_CREDS = join(cluster.folder, "init", "submitter.creds");
  const flags = ["--creds", "init/agent.creds", "--cpu", 2, "--task-user", process.getuid(), ...timingFlags(cluster)];
  await Promise.all([
    cluster.startAgent(["--role", "global-master,local-master,broker", ...flags], core),
    cluster.startAgent(["--role", "node", "--name", "edge", ...flags], edge),
  ]);

  const modes = ["stop", "replace"];
  // The `stop` task ignores SIGTERM, so only a kill that is on time keeps it from its replacement.
  const script = (mode) => `${mode === "stop" ? "trap '' TERM;" : ""} while :; do ${mark(mode)}; sleep 0.05; done`;
  await Promise.all(modes.map((mode) => submit(cluster, ["--on-disconnect", mode], script(mode), core)));
  const signsOf = (mode, node) => marksIn(cluster, mode).filter((each) => each.node === node);
  await until(() => modes.every((mode) => signsOf(mode, "edge").length > 0));
  await cluster.startAgent(["--role", "node", "--name", "core", ...flags], core);

  const cutMs = Date.now();
  core.ip("link set wire down");
  await until(() => modes.every((mode) => signsOf(mode, "core").length > 3), "both replacements", 60_000);
  const [stopped, replacement] = [signsOf("stop", "edge").at(-1), signsOf("stop", "core")[0]];
  expect(isAlive(stopped.pid)).toBe(false);
  expect(stopped.timeMs).toBeLessThan(replacement.timeMs);
  const [oldCopy] = signsOf("replace", "edge");
  expect(isAlive(oldCopy.pid)).toBe(true);

  const mendedMs = Date.now();
  core.ip("link set wire up");
  await until(() => !isAlive(oldCopy.pid), "the old copy to be ended", 60_000);
  console.info("Seconds:", {
    "cut to stop": (stopped.timeMs - cutMs) / 1000,
    "cut to replacement": (replacement.timeMs - cutMs) / 1000,
    "return to end of old copy": (Date.now() - mendedMs) / 1000,
  });
  for (const mode of modes) expect(isAlive(signsOf(mode, "core")[0].pid)).toBe(true);
  expect(new Set(marksIn(cluster, "stop").map(({ pid }) => pid)).size).toBe(2);
}, 200_000);
