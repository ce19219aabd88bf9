import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { askHealth, findStoreFault, isOutOfSpace } from "../../../runtime/nats/disk-health.ts";
import { streamInfoOf } from "../../../runtime/nats/stored.ts";
import { streams } from "../../../runtime/nats/streams.ts";
import { TestCluster, until } from "../../support/cluster.ts";
import { hasOpenssl, SecureCluster } from "../../support/nats.ts";
import { requires } from "../../support/requires.ts";
import { submit, timingFlags } from "./support.ts";

const MEBIBYTE = 2 ** 20;
const MASTERS = ["--role", "global-master,local-master,broker", "--metrics", "off"];

let cluster;
const mounted = [];
afterEach(async () => {
  for (const path of mounted.splice(0)) spawnSync("umount", ["--lazy", path]);
  await cluster.stop();
});

function mountSmallDisk(context, path) {
  mkdirSync(path, { recursive: true });
  if (spawnSync("mount", ["-t", "tmpfs", "-o", "size=32m", "tmpfs", path]).status === 0) mounted.push(path);
  requires(context, mounted.includes(path), "the right to mount a small disk");
  return path;
}

async function initOnSmallDisk(context) {
  cluster = new SecureCluster();
  requires(context, hasOpenssl, "openssl");
  await cluster.init(1, { storeDir: mountSmallDisk(context, join(cluster.folder, 'the "disk"')) });
  return join(cluster.files.serverFolders[0], "nats.conf");
}

/** Fills half of the disk with records that no queue reads, and restarts the server. */
async function restartHalfFull() {
  await cluster.startServer();
  const { link } = await cluster.makeStreams();
  for (let index = 0; index < 16; index++) {
    await link.stream.publish(`haggle.ledger.inbox.unread.${index}`, Buffer.alloc(MEBIBYTE));
  }
  const { config } = await link.manager.streams.info(streams.output);
  await link.close();
  await cluster.servers[0].kill("SIGINT");
  await cluster.startServer();
  return config;
}

test("a server that restarts with its disk half full goes on, and output gets at most a quarter of it", async (context) => {
  await initOnSmallDisk(context);
  expect((await restartHalfFull()).max_bytes).toBeLessThanOrEqual(8 * MEBIBYTE);
  await cluster.startAgent([...MASTERS, ...timingFlags(cluster)]);
  expect(await cluster.json(["jobs"])).toEqual([]);
});

test("a configuration without a limit is named as the cause, and init --upgrade mends it", async (context) => {
  const path = await initOnSmallDisk(context);
  const current = readFileSync(path, "utf8");
  const released = current
    .replace(/.*\n.*max_file_store.*\n/, "")
    .replace(/\{ service: [^[\n]*?JSZ".*?[m"] \}, (?=\{)/g, "");
  expect(released).not.toMatch(/max_file_store|JSZ/);
  writeFileSync(path, `${released}# The operator's own.\n`);
  await restartHalfFull();
  const masters = cluster.spawnAgent([...MASTERS, ...timingFlags(cluster)]);
  const refused = await cluster.haggle(["nodes", "--creds", cluster.files.credentials.viewer]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/disk is full.*haggle init --upgrade/) });

  const diagnosed = await cluster.haggle(["doctor"]);
  expect(diagnosed).toMatchObject({ code: 1, stdout: expect.stringMatching(/FAIL +Room .*limit.*\n.*init --upgrade/) });

  const upgrade = () => cluster.haggle(["init", "--upgrade"], { cwd: cluster.files.serverFolders[0] });
  expect((await upgrade()).stdout).toContain("set max_file_store to 32Mi");
  expect(readFileSync(path, "utf8")).toBe(`${current}# The operator's own.\n`);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect((await upgrade()).stdout).toContain("is up to date");
  await cluster.servers[0].kill("SIGINT");
  await cluster.startServer();
  await masters.printed(/is ready/);
  expect(await cluster.json(["jobs"])).toEqual([]);
});

test("every command that needs a master names the full disk, and one that waits says why", async (context) => {
  cluster = new TestCluster();
  const store = mountSmallDisk(context, join(cluster.home, "dev", "nats"));
  await cluster.startDev(["--nodes", 1, ...timingFlags(cluster)]);
  const job = await submit(cluster, [], "echo started; sleep 600");
  const following = cluster.spawn(["logs", "--follow", job]);
  await following.printed(/started/);
  expect(() => writeFileSync(join(store, "filler"), Buffer.alloc(32 * MEBIBYTE))).toThrow(/ENOSPC/);
  await following.printed(/still waiting, because the ledger's disk is full/);

  const ofCluster = [["jobs"], ["nodes"], ["queues"], ["rebalance"], ["drain", "a-node-1"]];
  const ofJob = ["cancel", "status", "why", "logs", "wait", "migrate"].map((command) => [command, job]);
  for (const { code, stderr } of await Promise.all([...ofCluster, ...ofJob].map((args) => cluster.haggle(args)))) {
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining(`disk is full (${store} on NATS`) });
  }
  expect((await cluster.haggle(["doctor"])).stdout).toMatch(/FAIL +Room +The ledger's disk is full.*Make room first/s);
  expect(following.hasEnded).toBe(false);
});

test("of three servers, one full disk is ridden out, and two are named", async (context) => {
  cluster = new SecureCluster();
  requires(context, hasOpenssl, "openssl");
  await cluster.init(3);
  const disks = cluster.files.serverFolders.map((folder) => mountSmallDisk(context, join(folder, "data")));
  await Promise.all(disks.map((_, index) => cluster.startServer(index)));
  const { link } = await cluster.makeStreams();
  const fill = async (index) => {
    expect(() => writeFileSync(join(disks[index], "filler"), Buffer.alloc(32 * MEBIBYTE))).toThrow(/ENOSPC/);
    await until(async () => {
      await link.stream.publish("haggle.ledger.inbox.unread", Buffer.alloc(20_000), { timeout: 500 }).catch(() => {});
      return (await askHealth(link, 5_000)).filter(isOutOfSpace).length > index;
    });
  };
  await fill(0);
  expect(await findStoreFault(link)).toBeUndefined();
  await fill(1);
  for (const args of [["jobs"], ["run", "--", "true"]]) {
    const named = expect.stringMatching(/the ledger's disk is full/);
    expect(await cluster.haggle(args)).toMatchObject({ code: 1, stderr: named });
  }
});

test("a stream that is deleted by hand is made again", async (context) => {
  cluster = new SecureCluster();
  requires(context, hasOpenssl, "openssl");
  await cluster.init(1);
  await cluster.startServer();
  const { link } = await cluster.makeStreams();
  await link.manager.streams.delete(streams.inbox);
  expect(await until(() => streamInfoOf(link, streams.inbox))).toMatchObject({ config: { max_msgs_per_subject: 1 } });
});
